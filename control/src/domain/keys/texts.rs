//! Scalars other than numbers: names, keywords, addresses, times and hex.

use std::fmt::Display;
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde_json::{Value as Json, json};

use super::{Form, Reader};
use crate::domain::file::{Shape, Value};
use crate::domain::finding::{closest, listed, quoted};
use crate::domain::problem::is_invisible;
use crate::domain::{Distinguisher, Keyword, Mac};

/// A form that is one piece of text. Quotes around it make no difference.
pub trait Scalar {
    type Value;

    /// Completes "expected ...".
    fn expected(&self) -> String;
    fn parse(&self, text: &str) -> Result<Self::Value, Complaint>;
    fn write(&self, value: &Self::Value) -> Json;

    fn schema(&self) -> Json {
        json!({"type": "string"})
    }

    /// A warning about text that did parse.
    fn doubt(&self, _text: &str) -> Option<Complaint> {
        None
    }

    fn parse_decoded(&self, text: &str) -> Result<Self::Value, Complaint> {
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(Complaint::new(text, "holds bytes that are not UTF-8", "save the file as UTF-8"));
        }
        self.parse(text)
    }

    fn mismatch(&self, text: &str, help: impl Into<String>) -> Complaint {
        Complaint::new(text, format!("is not {}", self.expected()), help)
    }
}

pub struct Complaint {
    pub message: String,
    pub help: String,
}

impl Complaint {
    pub fn new(text: &str, fault: impl Display, help: impl Into<String>) -> Self {
        Self { message: format!("{} {fault}", quoted(text)), help: help.into() }
    }
}

impl<S: Scalar> Form for S {
    type Value = S::Value;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<S::Value> {
        if value.shape() != Shape::Scalar {
            reader.wrong_shape(
                value,
                &self.expected(),
                "give one value, in quotes if it holds `[`, `{` or `: `",
            );
            return None;
        }
        let parsed =
            self.parse_decoded(value.text()).map_err(|fault| reader.error(fault.message, fault.help));
        if let Some(doubt) = self.doubt(value.text()) {
            reader.warn(doubt.message, doubt.help);
        }
        parsed.ok()
    }

    fn write(&self, value: &S::Value) -> Json {
        Scalar::write(self, value)
    }

    fn schema(&self) -> Json {
        Scalar::schema(self)
    }
}

/// Text that is taken as it is.
pub struct Text {
    what: &'static str,
    longest: usize,
}

pub const NAME: Text = Text { what: "a name", longest: 255 };
pub const ARGUMENT: Text = Text { what: "a piece of text", longest: 4096 };

impl Scalar for Text {
    type Value = String;

    fn expected(&self) -> String {
        self.what.into()
    }

    fn parse(&self, text: &str) -> Result<String, Complaint> {
        if text.is_empty() || text.len() > self.longest {
            return Err(self.mismatch(text, format!("write 1 to {} bytes", self.longest)));
        }
        if text.contains(is_invisible) {
            return Err(Complaint::new(
                text,
                "holds a control or invisible character",
                "remove that character",
            ));
        }
        Ok(text.into())
    }

    fn write(&self, text: &String) -> Json {
        text.as_str().into()
    }

    fn schema(&self) -> Json {
        json!({"type": ["string", "integer"]})
    }
}

/// A TCP-MD5 key, which is never written out.
pub struct Password;

impl Password {
    const HIDDEN: &str = "(hidden)";
    /// Linux's `TCP_MD5SIG_MAXKEYLEN`.
    const LONGEST: usize = 80;
}

impl Scalar for Password {
    type Value = String;

    fn expected(&self) -> String {
        "a password".into()
    }

    fn parse(&self, text: &str) -> Result<String, Complaint> {
        if text.is_empty() || text.len() > Self::LONGEST {
            let message = format!("a password has 1 to {} bytes", Self::LONGEST);
            return Err(Complaint { message, help: "choose another, on both peers".into() });
        }
        Ok(text.into())
    }

    fn doubt(&self, text: &str) -> Option<Complaint> {
        let fault = "is what `show config` prints in place of a password";
        (text == Self::HIDDEN).then(|| Complaint::new(text, fault, "put the real password back"))
    }

    fn write(&self, _: &String) -> Json {
        Self::HIDDEN.into()
    }
}

/// One of a few words, in any letter case.
pub struct Word<K>(PhantomData<K>);

pub fn word<K>() -> Word<K> {
    Word(PhantomData)
}

impl<K: Keyword> Scalar for Word<K> {
    type Value = K;

    fn expected(&self) -> String {
        listed(K::WORDS.iter().map(|(word, _)| word), "or")
    }

    fn parse(&self, text: &str) -> Result<K, Complaint> {
        look_up(K::WORDS, text)
            .ok_or_else(|| self.mismatch(text, respelled(K::WORDS, text, "choose one of these")))
    }

    fn write(&self, value: &K) -> Json {
        value.word().into()
    }

    fn schema(&self) -> Json {
        json!({"enum": K::WORDS.iter().map(|(word, _)| word).collect::<Vec<_>>()})
    }
}

pub fn look_up<T: Copy>(words: &[(&str, T)], text: &str) -> Option<T> {
    words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim())).map(|(_, value)| *value)
}

pub fn respelled<T>(words: &[(&str, T)], text: &str, otherwise: &str) -> String {
    let near = closest(text, words.iter().map(|(word, _)| *word));
    near.map_or_else(|| otherwise.into(), |near| format!("did you mean `{near}`?"))
}

/// Whatever `FromStr` reads and `Display` writes.
pub struct Parsed<T> {
    what: &'static str,
    example: &'static str,
    kind: PhantomData<T>,
}

const fn parsed<T>(what: &'static str, example: &'static str) -> Parsed<T> {
    Parsed { what, example, kind: PhantomData }
}

pub const ADDRESS: Parsed<IpAddr> =
    parsed("an IP address", "192.0.2.1 or 2001:db8::1, with no prefix length");
pub const IPV4: Parsed<Ipv4Addr> = parsed("an IPv4 address", "192.0.2.1");
pub const PORT_ADDRESS: Parsed<IpNet> =
    parsed("an address with a prefix length", "192.0.2.1/24 or 2001:db8::1/64");
pub const SOCKET: Parsed<SocketAddr> =
    parsed("an address and a port", "192.0.2.1:179 or \"[2001:db8::1]:179\"");
pub const MAC: Parsed<Mac> = parsed("a MAC address", "02:00:00:00:0f:01");
pub const DISTINGUISHER: Parsed<Distinguisher> =
    parsed("ASN:NUMBER or IPV4:NUMBER", "64512:1 or 192.0.2.1:1");

impl<T: FromStr + Display> Scalar for Parsed<T> {
    type Value = T;

    fn expected(&self) -> String {
        self.what.into()
    }

    fn parse(&self, text: &str) -> Result<T, Complaint> {
        text.trim().parse().map_err(|_| self.mismatch(text, format!("write it like {}", self.example)))
    }

    fn write(&self, value: &T) -> Json {
        value.to_string().into()
    }
}

/// A network. A bare address is a network of one, and host bits are cleared.
pub struct Prefix;

impl Scalar for Prefix {
    type Value = IpNet;

    fn expected(&self) -> String {
        "an IP prefix".into()
    }

    fn parse(&self, text: &str) -> Result<IpNet, Complaint> {
        let prefix = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        let help = "write it like 203.0.113.0/24 or 2001:db8::/32";
        prefix.map(|prefix| prefix.trunc()).map_err(|_| self.mismatch(text, help))
    }

    fn doubt(&self, text: &str) -> Option<Complaint> {
        let written = text.trim().parse::<IpNet>().ok().filter(|prefix| *prefix != prefix.trunc())?;
        let (network, host) = (written.trunc(), written.addr());
        let help = format!("write {network}, or {host} for that host alone");
        Some(Complaint::new(text, format!("has host bits, and is read as {network}"), help))
    }

    fn write(&self, prefix: &IpNet) -> Json {
        prefix.to_string().into()
    }
}

/// A time with its unit, between two bounds.
pub struct Time(pub Duration, pub Duration);

pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(24 * 3600);

impl Scalar for Time {
    type Value = Duration;

    fn expected(&self) -> String {
        format!(
            "a time from {} to {}",
            humantime::format_duration(self.0),
            humantime::format_duration(self.1)
        )
    }

    fn parse(&self, text: &str) -> Result<Duration, Complaint> {
        // To humantime, `M` is a month.
        match humantime::parse_duration(&text.trim().to_lowercase()) {
            Ok(time) if (self.0..=self.1).contains(&time) => Ok(time),
            Ok(_) => Err(self.mismatch(text, "choose one in that range")),
            Err(_) => Err(self.mismatch(text, "write a number and its unit, like 100ms, 10s or 5m")),
        }
    }

    fn write(&self, time: &Duration) -> Json {
        humantime::format_duration(*time).to_string().into()
    }
}

/// Up to this many bytes, two hex digits each. `0011` is two bytes, quoted or not.
pub struct Hex(pub usize);

impl Scalar for Hex {
    type Value = Vec<u8>;

    fn expected(&self) -> String {
        "bytes in hex".into()
    }

    fn parse(&self, text: &str) -> Result<Vec<u8>, Complaint> {
        let bare = text.trim().strip_prefix("0x").or(text.trim().strip_prefix("0X")).unwrap_or(text);
        let byte = |pair: &[u8]| match *pair {
            [high, low] => {
                u8::try_from(char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?).ok()
            }
            _ => None,
        };
        let groups = bare.split([' ', '\n', ':', '-']);
        let bytes: Option<Vec<u8>> = groups.flat_map(|group| group.as_bytes().chunks(2)).map(byte).collect();
        let bytes =
            bytes.ok_or_else(|| self.mismatch(text, "write two digits for each byte, like \"00112233\""))?;
        if bytes.len() > self.0 {
            let message = format!("the value has {} bytes, and the limit is {}", bytes.len(), self.0);
            return Err(Complaint { message, help: "shorten it".into() });
        }
        Ok(bytes)
    }

    fn write(&self, bytes: &Vec<u8>) -> Json {
        bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
    }

    fn schema(&self) -> Json {
        json!({"type": ["string", "number"]})
    }
}
