//! Whether the node could prove who it is to its DTLS peers.

use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use control::dtls::Credentials;

use super::{Finding, Patient};

const CHECK: &str = "dtls";
const DAY: Duration = Duration::from_secs(86_400);
/// A certificate that runs out sooner gets a warning.
const NOTICE: Duration = DAY.saturating_mul(14);

pub fn examine(patient: &Patient) -> Vec<Finding> {
    let Some((node, settings)) = patient.node.as_ref().and_then(|node| Some((node, node.dtls.as_ref()?)))
    else {
        return Vec::new();
    };
    let credentials = match Credentials::load(settings) {
        Ok(credentials) => credentials,
        Err(error) => {
            return vec![Finding::error(CHECK, error, "correct the file, and let the node's user read it")];
        }
    };
    let mut findings = Vec::new();
    for (_, path) in settings.files().filter(|(key, _)| !matches!(*key, "certificate-file" | "ca-file")) {
        if std::fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
            findings.push(Finding::warning(CHECK, format!("every user may read {path}"), "`chmod o-r` it"));
        }
    }
    let omitted: Vec<_> =
        node.endpoint.iter().filter(|&&endpoint| credentials.certificate_omits(endpoint)).collect();
    // Its tunnels may all be of the other IP version.
    let severity = if omitted.len() == node.endpoint.len() { Finding::error } else { Finding::warning };
    for endpoint in omitted {
        let message = format!("the certificate does not name the endpoint {endpoint}");
        findings.push(severity(
            CHECK,
            message,
            format!("have one issued with `subjectAltName=IP:{endpoint}`"),
        ));
    }
    let fix = "write a new one to its file; a running node reads it by itself";
    match credentials.expiry().map(|end| end.duration_since(SystemTime::now())) {
        Some(Err(_)) => findings.push(Finding::error(CHECK, "the certificate has expired", fix)),
        Some(Ok(left)) if left < NOTICE => {
            let left = humantime::format_duration(Duration::from_secs(left.as_secs() / 60 * 60));
            findings.push(Finding::warning(CHECK, format!("the certificate expires in {left}"), fix));
        }
        _ => {}
    }
    if findings.is_empty() {
        findings.push(Finding::ok(CHECK, "the credentials can be used"));
    }
    findings
}
