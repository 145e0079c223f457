//! Who gets a session.

use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};

use super::*;

type Identity = (X509, PKey<Private>);
/// Makes a certificate, given the authority.
type Make<'a> = &'a dyn Fn(&Identity) -> Identity;

/// It names `subject` as an address if it has an `issuer`, and is an authority otherwise.
fn issue(subject: &str, issuer: Option<&Identity>, expires: Asn1Time) -> Identity {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
    let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
    let mut name = X509Name::builder().unwrap();
    name.append_entry_by_nid(Nid::COMMONNAME, subject).unwrap();
    let (name, mut made) = (name.build(), X509::builder().unwrap());
    made.set_version(2).unwrap();
    made.set_subject_name(&name).unwrap();
    made.set_issuer_name(issuer.map_or(&name, |(certificate, _)| certificate.subject_name())).unwrap();
    made.set_pubkey(&key).unwrap();
    made.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
    made.set_not_after(&expires).unwrap();
    let extension = match issuer {
        Some(_) => SubjectAlternativeName::new().ip(subject).build(&made.x509v3_context(None, None)),
        None => BasicConstraints::new().critical().ca().build(),
    };
    made.append_extension(extension.unwrap()).unwrap();
    made.sign(issuer.map_or(&key, |(_, key)| key), MessageDigest::sha256()).unwrap();
    (made.build(), key)
}

fn tomorrow() -> Asn1Time {
    Asn1Time::days_from_now(1).unwrap()
}

/// Each node has a certificate and no pre-shared key. `odd` has the one that `make` gives it.
fn certified(odd: &str, make: impl Fn(&Identity) -> Identity) -> Net {
    let authority = issue("lab", None, tomorrow());
    let mut files = vec![("ca".to_string(), authority.0.to_pem().unwrap())];
    let mut changes = Vec::new();
    for node in NODES {
        let (certificate, key) = if node == odd {
            make(&authority)
        } else {
            issue(&address(node, V4), Some(&authority), tomorrow())
        };
        files.push((format!("{node}.pem"), certificate.to_pem().unwrap()));
        files.push((format!("{node}.key"), key.private_key_to_pem_pkcs8().unwrap()));
        let keys = format!("certificate-file: DIR/{node}.pem, key-file: DIR/{node}.key, ca-file: DIR/ca");
        changes.push(format!("{node}: {{tunnel: mpls-dtls, dtls: {{{keys}}}}}"));
    }
    let files: Vec<_> = files.iter().map(|(name, contents)| (name.as_str(), contents.clone())).collect();
    Net::with_files(&format!("nodes: {{{}}}", changes.join(", ")), &files)
}

#[test]
fn a_certificate_must_be_from_the_authority_and_valid_and_for_the_endpoint_in_either_role() {
    let mut net = certified("", |_| unreachable!());
    net.assert_delivers();
    assert_eq!(net.row("a", Direction::In, "i").suite.as_deref(), Some("ECDHE-ECDSA-AES128-GCM-SHA256"));

    let own = address("a", V4);
    let cases: [(Make, &str); 3] = [
        (&|_| issue(&own, Some(&issue("other", None, tomorrow())), tomorrow()), "unable to get local issuer"),
        (&|authority| issue(&own, Some(authority), Asn1Time::from_unix(86_400).unwrap()), "has expired"),
        (&|authority| issue(&address("c", V4), Some(authority), tomorrow()), "IP address mismatch"),
    ];
    for (make, reason) in cases {
        let mut net = certified("a", make);
        for row in [net.row("i", Direction::Out, "a"), net.row("b", Direction::In, "a")] {
            assert!(!row.up && row.last_failure.as_ref().is_some_and(|it| it.contains(reason)), "{row:?}");
        }
        net.lab.drops(from_client("i") / payload(), "dtls-no-session");
    }
}

#[test]
fn a_pre_shared_key_must_be_the_same_and_a_pair_may_have_its_own() {
    let own = |node, peer| {
        format!("nodes: {{{node}: {{dtls: {{peer-psk-files: {{{}: DIR/pair}}}}}}}}", address(peer, V4))
    };
    let pair = [("pair", b"hex:000102030405060708090a0b0c0d0e0f\n".to_vec())];
    let on_a = all_of(&[ALL_DTLS, &own("a", "i")]);
    Net::with_files(&all_of(&[&on_a, &own("i", "a")]), &pair).assert_delivers();

    let mut net = Net::with_files(&on_a, &pair);
    net.wait(8);
    let row = net.row("i", Direction::Out, "a");
    assert!(!row.up && row.failures == 1 && net.row("a", Direction::Out, "b").up, "{row:?}");
    net.lab.drops(from_client("i") / payload(), "dtls-no-session");
    assert!(net.seen.iter().all(|frame| !contains(&frame.bytes, PSK.as_bytes())));
}

#[test]
fn a_key_is_replaced_node_by_node_without_loss() {
    let mut net = Net::new("{}");
    net.write("psk", b"another key, which is long enough too");
    for node in NODES {
        net.reload(node);
        for _ in 0..3 {
            net.wait(9);
            net.assert_delivers();
        }
    }
    let row = net.row("a", Direction::Out, "b");
    assert!(row.handshakes == 2 && row.failures > 0 && row.last_failure.is_none(), "{row:?}");
}

#[test]
fn a_handshake_that_is_led_to_another_holder_of_the_key_fails() {
    let mut net = Net::new("{}");
    net.restart("i");
    // The network swaps `a` and `b` for what `i` sends and gets.
    let swapped = |node| [("a", "b"), ("b", "a")].iter().find(|it| it.0 == node).map_or(node, |it| it.1);
    for _ in 0..6 {
        for from in NODES {
            for Arrival { node: to, bytes, .. } in net.serve(from) {
                let ports = [34, 36].map(|at| big_endian(&bytes[at..at + 2]) as u16);
                let frame =
                    in_ip(swapped(from), swapped(to), V4) / udp(ports[0], ports[1]) / raw(&bytes[42..]);
                net.lab.send(&frame);
            }
        }
    }
    for peer in ["a", "b"] {
        let row = net.row("i", Direction::Out, peer);
        assert!(
            !row.up && row.last_failure.as_ref().is_some_and(|it| it.contains("unknown psk identity")),
            "{row:?}"
        );
    }
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_not_quoted() {
    let net = certified("", |_| unreachable!());
    let refusal = |name: &str, contents: &[u8]| {
        let before = std::fs::read(net.folder.path().join(name)).unwrap();
        net.write(name, contents);
        let mut settings = net.lab.domain.nodes["a"].dtls.clone().unwrap();
        settings.psk_file = net.folder.path().join("psk").to_str().map(String::from);
        let error = Credentials::load(&settings).err().unwrap();
        net.write(name, &before);
        assert!(error.path.ends_with(name) && !error.to_string().contains("s3cret"));
        error.reason
    };
    assert!(refusal("psk", b"s3cret").contains("needs 16 or more"));
    assert!(refusal("a.key", b"s3cret").contains("no private key"));
    assert!(refusal("a.pem", b"s3cret").contains("no certificate"));
    assert!(refusal("ca", b"").contains("no certificate"));
    assert!(
        refusal("a.key", &std::fs::read(net.folder.path().join("b.key")).unwrap()).contains("not the key of")
    );
}
