//! What a start that fails has to say.

use dataplane::worker::{Dataplane, Device, Settings};

use crate::support::*;

#[track_caller]
fn assert_refused(settings: &Settings, message: &str, help: &str) {
    let error = Dataplane::start(settings).err().expect("it started");
    assert_eq!(error.to_string(), message);
    assert!(error.help().unwrap().contains(help), "{error:?}");
}

#[test]
fn a_missing_device_is_named() {
    alone(|| {
        assert_refused(
            &settings("FFFF:3B:00.0", "net_null0"),
            "port in: there is no PCI device ffff:3b:00.0",
            "lspci",
        );
        assert_refused(
            &settings("net_null0", "eth0"),
            "port out: cannot create the device \"eth0\"",
            "`interface:`",
        );
    });
}

#[test]
fn a_missing_interface_is_named() {
    alone(|| {
        for name in ["absent0", "lo:1", "a-name-that-is-far-too-long"] {
            let mut settings = settings("", "net_null0");
            settings.ports[0].device = Device::Interface(name.into());
            assert_refused(&settings, &format!("port in: there is no interface {name:?}"), "ip -brief link");
        }
    });
}

#[test]
fn a_device_is_never_an_eal_option() {
    alone(|| {
        assert_refused(
            &settings("--version", "net_null0"),
            "port in: cannot create the device \"--version\"",
            "vdev",
        )
    });
}

#[test]
fn a_device_is_opened_once() {
    alone(|| {
        assert_refused(
            &settings("net_null0", "net_null0,size=128"),
            "port out: \"net_null0\" is in use",
            "of its own",
        )
    });
}

#[test]
fn a_missing_cpu_is_named() {
    alone(|| {
        let settings = Settings { cores: vec![1023], ..settings("net_null0", "net_null1") };
        assert_refused(&settings, "CPU 1023 does not exist, or this process may not use it", "runtime.cores");
    });
}

#[test]
fn missing_hugepages_are_counted() {
    alone(|| {
        let settings = Settings {
            buffers: Some(u32::MAX),
            eal: vec!["--in-memory".into()],
            ..settings("net_null0", "net_null1")
        };
        let error = Dataplane::start(&settings).err().unwrap();
        assert!(
            error.to_string().contains("MiB of hugepages") && error.help().unwrap().contains("--hugepages")
        );
    });
}
