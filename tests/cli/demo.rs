//! The demo's start and end. Its whole story takes minutes and a free core.

use std::process::Command;

use rustix::process::Signal;

use crate::common::{Process, get, metric, try_get, wait_until};

#[test]
fn the_demo_serves_its_page_and_its_server_never_outlives_it() {
    for (signal, code) in [(Signal::KILL, None), (Signal::INT, Some(0))] {
        let arguments = ["demo", "--web.listen-address=127.0.0.1:0"];
        let mut demo = Process::start(Command::new(env!("CARGO_BIN_EXE_loadline")).args(arguments));
        let mut address = |line| demo.wait_for_line(line).rsplit(' ').next().unwrap().to_owned();
        let (page, server) = (address("loadline's page"), address("server's metrics"));
        assert!(get(&page).text().contains("<html"));
        wait_until("a scrape", || {
            metric(&get(&format!("{page}metrics")).text(), "loadline_up", &[]) == Some(1.0)
        });
        wait_until("real work", || {
            metric(&get(&server).text(), "demo_request_cpu_seconds_total", &["light"])
                .is_some_and(|cost| cost > 0.002)
        });
        assert!(!demo.log().contains('\x1b'));

        demo.signal(signal);
        assert_eq!(demo.wait(), code);
        wait_until("the server to end", || try_get(&server).is_none());
    }
}

#[test]
fn the_demo_of_threads_learns_how_long_each_class_holds_one() {
    let arguments = ["demo", "--limit=threads", "--web.listen-address=127.0.0.1:0"];
    let mut demo = Process::start(Command::new(env!("CARGO_BIN_EXE_loadline")).args(arguments));
    let page = demo.wait_for_line("loadline's page").rsplit(' ').next().unwrap().to_owned();
    wait_until("the heavy class's holding time", || {
        let held =
            metric(&get(&format!("{page}metrics")).text(), "loadline_demand_seconds", &["heavy", "threads"]);
        held.is_some_and(|held| (0.45..0.7).contains(&held))
    });
}

#[test]
fn the_demo_of_a_chain_runs_three_services_that_call_each_other() {
    let arguments = ["demo", "--limit=downstream", "--web.listen-address=127.0.0.1:0"];
    let mut demo = Process::start(Command::new(env!("CARGO_BIN_EXE_loadline")).args(arguments));
    let page = demo.wait_for_line("loadline's page").rsplit(' ').next().unwrap().to_owned();
    wait_until("the two hops", || {
        let text = get(&format!("{page}api/v1/application")).text();
        text.contains(r#""callers":["gateway"]"#) && text.contains(r#""callers":["catalog"]"#)
    });
}
