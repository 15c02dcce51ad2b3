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
