//! Storage on a disk that really fills: a small tmpfs, mounted where only the daemon sees it.

use std::process::Command;

use crate::support::{Process, Service, get, metric, wait_until};

#[test]
fn a_full_disk_is_reported_and_predictions_go_on() {
    let server = Service::half_busy().serve();
    let folder = tempfile::tempdir().unwrap();
    let config = format!("interval: 100ms\nsystems:\n{}", Service::system("shop", &server.url));
    std::fs::write(folder.path().join("loadline.yaml"), config).unwrap();
    let script = "mkdir disk && mount -t tmpfs -o size=8m none disk && ! cat /dev/zero >disk/filler &&
        exec \"$0\" run --config.file loadline.yaml --storage.path disk/state --web.listen-address 127.0.0.1:0";
    let mut command = Command::new("unshare");
    command.current_dir(&folder).args([
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        script,
        env!("CARGO_BIN_EXE_loadline"),
    ]);
    let mut daemon = Process::start(&mut command);
    let line = daemon.wait_for_line("listening on ");
    let url = line.split(' ').find(|word| word.starts_with("http://")).unwrap();
    let value = |name| metric(&get(&format!("{url}metrics")).text(), name, &[]);

    wait_until("predictions", || value("loadline_demand_seconds").is_some());
    assert_eq!(value("loadline_storage_up"), Some(0.0));
    assert_eq!(daemon.log().matches("carrying on from memory").count(), 1);

    std::fs::remove_file(format!("/proc/{}/cwd/disk/filler", daemon.id())).unwrap();
    daemon.wait_for_line("storage works again");
    assert_eq!(value("loadline_storage_up"), Some(1.0));
    assert!(!daemon.log().contains("corrupt"));
    assert_eq!(daemon.terminate(), Some(0));
}
