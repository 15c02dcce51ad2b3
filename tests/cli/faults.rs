//! Targets that misbehave, and a daemon that is killed.

use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::{Daemon, Server, Service, metric, respond, wait_until};
use crate::run::{HEAVY, config};

fn label(system: &str) -> String {
    format!("system=\"{system}\"")
}

fn wait_for_true_demand(daemon: &Daemon, system: &str) {
    daemon.wait_for_metric("loadline_demand_seconds", &[&label(system), HEAVY], |demand| {
        (demand / 0.0016 - 1.0).abs() < 0.1
    });
}

#[test]
fn bad_targets_are_down_logged_once_and_disturb_no_other() {
    let hangs = Server::start(|_, stream| _ = stream.read(&mut [0]));
    let rubbish = Server::page(|| "<html>Sign in</html>".into());
    let endless = Server::start(|_, stream| {
        let lines = "unselected_total 1\n".repeat(1000);
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
        while stream.write_all(lines.as_bytes()).is_ok() {
            std::thread::sleep(Duration::from_millis(5));
        }
    });
    let (service, scrapes) = (Service::half_busy(), AtomicU32::new(0));
    let flaps = Server::start(move |_, stream| match scrapes.fetch_add(1, Ordering::Relaxed) % 7 {
        0 => respond(stream, 503, "busy"),
        _ => respond(stream, 200, &service.page()),
    });
    let (service, scrapes) = (Service::half_busy(), AtomicU32::new(1));
    let restarts = Server::page(move || {
        if scrapes.fetch_add(1, Ordering::Relaxed) % 15 == 0 {
            service.restart();
        }
        service.page()
    });
    let healthy = Service::half_busy().serve();
    let bad = [("hangs", &hangs), ("rubbish", &rubbish), ("endless", &endless)];
    let usable = [("flaps", &flaps), ("restarts", &restarts), ("healthy", &healthy)];
    let systems: String =
        bad.iter().chain(&usable).map(|(name, server)| Service::system(name, &server.url)).collect();
    let mut daemon = Daemon::start(&config(&systems), &[]);

    for (name, _) in usable {
        wait_for_true_demand(&daemon, name);
    }
    for (name, _) in bad {
        daemon.wait_for_metric("loadline_scrape_errors_total", &[&label(name)], |errors| errors >= 3.0);
        assert_eq!(daemon.metric("loadline_up", &[&label(name)]), Some(0.0));
        assert_eq!(daemon.metric("loadline_demand_seconds", &[&label(name)]), None);
        assert_eq!(daemon.process.log().matches(&label(name)).count(), 1, "{name}");
    }
    assert_eq!(daemon.process.terminate(), Some(0));
}

#[test]
fn predictions_vanish_when_stale_and_return_with_the_target() {
    let (service, down) = (Service::half_busy(), Arc::new(AtomicBool::new(false)));
    let is_down = down.clone();
    let server = Server::start(move |_, stream| {
        respond(stream, if is_down.load(Ordering::Relaxed) { 500 } else { 200 }, &service.page());
    });
    let mut daemon = Daemon::start(&config(&Service::system("shop", &server.url)), &[]);
    wait_for_true_demand(&daemon, "shop");

    down.store(true, Ordering::Relaxed);
    daemon.process.wait_for_line("source is down");
    wait_until("predictions to vanish", || daemon.metric("loadline_demand_seconds", &[]).is_none());
    assert_eq!((daemon.metric("loadline_up", &[]), daemon.metric("loadline_alert", &[])), (Some(0.0), None));

    down.store(false, Ordering::Relaxed);
    daemon.process.wait_for_line("source is back");
    wait_for_true_demand(&daemon, "shop");
}

#[test]
fn a_server_that_is_too_busy_to_answer_stays_saturated_across_a_restart_and_exports_no_old_figures() {
    let (service, silent) = (Service::half_busy(), Arc::new(AtomicBool::new(false)));
    let (served, is_silent) = (service.clone(), silent.clone());
    let server = Server::start(move |_, stream| match is_silent.load(Ordering::Relaxed) {
        true => _ = stream.read(&mut [0]),
        false => respond(stream, 200, &served.page()),
    });
    let folder = tempfile::tempdir().unwrap();
    let system =
        Service::system_from("shop", &format!("scrape: {{ urls: ['{}'], timeout: 300ms }}", server.url));
    let start = || Daemon::start(&config(&system), &["--storage.path", folder.path().to_str().unwrap()]);
    let (mut daemon, saturated) = (start(), ["alert=\"saturated\""]);
    wait_for_true_demand(&daemon, "shop");
    service.set_rate(1, 600.0, 0.0);
    daemon.wait_for_metric("loadline_alert", &saturated, |firing| firing == 1.0);

    silent.store(true, Ordering::Relaxed);
    wait_until("old figures to vanish", || daemon.metric("loadline_demand_seconds", &[]).is_none());
    for _ in 0..2 {
        daemon.wait_for_metric("loadline_scrape_errors_total", &[], |errors| errors >= 10.0);
        daemon.wait_for_metric("loadline_alert", &saturated, |firing| firing == 1.0);
        assert_eq!(daemon.get("/api/v1/systems/shop").json()["state"], "saturated");
        assert_eq!(daemon.metric("loadline_demand_seconds", &[]), None);
        daemon.process.kill();
        daemon = start();
    }
}

#[test]
fn fifty_kills_at_random_moments_lose_neither_the_model_nor_a_firing_alert() {
    let service = Service::half_busy();
    let server = service.serve();
    let folder = tempfile::tempdir().unwrap();
    // Assessing on every sample puts many of the kills inside a write.
    let config =
        format!("assess_every: 100ms\nwindow: 2m\n{}", config(&Service::system("shop", &server.url)));
    let start = || Daemon::start(&config, &["--storage.path", folder.path().to_str().unwrap()]);
    let saturated = ["alert=\"saturated\""];

    let mut daemon = start();
    wait_for_true_demand(&daemon, "shop");
    service.set_rate(1, 600.0, 0.0);
    let line = daemon.process.wait_for_line("alert=\"saturated\"");
    assert!(line.contains("alert firing: ") && line.contains("cpu"), "{line}");
    daemon.wait_for_metric("loadline_alert", &saturated, |firing| firing == 1.0);

    let mut random = Xoshiro256PlusPlus::seed_from_u64(9);
    for kill in 0..50 {
        std::thread::sleep(Duration::from_millis(random.random_range(0..300)));
        daemon.process.kill();
        daemon = start();
        let mut page = String::new();
        wait_until("the first assessment", || {
            page = daemon.get("/metrics").text();
            page.contains("loadline_alert{")
        });
        assert_eq!(metric(&page, "loadline_alert", &saturated), Some(1.0), "after kill {kill}");
        assert!(metric(&page, "loadline_demand_seconds", &[HEAVY]).is_some(), "after kill {kill}");
        assert_eq!(metric(&page, "loadline_storage_errors_total", &[]), Some(0.0), "after kill {kill}");
    }
    service.set_rate(1, 200.0, 0.0);
    wait_until("the alert to end", || {
        daemon.process.log().lines().any(|line| line.contains("alert ended") && line.contains(saturated[0]))
    });
}
