//! `--web.config.file`, against OpenSSL's certificates and curl.

use std::path::Path;
use std::process::Command;

use crate::support::{Daemon, Service, certificates, wait_until};

/// The status that curl gets, which is 000 when it cannot connect.
fn status(folder: &Path, url: &str, flags: &str) -> String {
    let mut command = Command::new("curl");
    command
        .current_dir(folder)
        .args("-s --noproxy * --cacert ca.crt -o /dev/null -w %{http_code}".split(' '));
    String::from_utf8(command.args(flags.split_whitespace()).arg(url).output().unwrap().stdout).unwrap()
}

#[test]
fn tls_and_passwords_guard_the_server_and_change_without_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    certificates(folder, "IP:127.0.0.1");
    let hash =
        bcrypt::hash_with_salt("open:sesame", 4, [1; 16]).unwrap().format_for_version(bcrypt::Version::TwoY);
    let file = folder.join("web.yml");
    let web = format!(
        "basic_auth_users:\n  ops: {hash}\ntls_server_config:\n  cert_file: server.crt\n  key_file: server.key\n"
    );
    std::fs::write(&file, &web).unwrap();
    let server = Service::half_busy().serve();
    let config = format!("systems:\n{}", Service::system("shop", &server.url));
    let mut daemon = Daemon::start(&config, &["--web.config.file", file.to_str().unwrap()]);
    let url = format!("{}/metrics", daemon.url);
    let status = |flags| status(folder, &url, flags);
    let (user, client) = ("-u ops:open:sesame", "-u ops:open:sesame --cert client.crt --key client.key");

    assert!(url.starts_with("https://"));
    assert_eq!([user, "", "-u ops:open", "-u root:open:sesame"].map(status), ["200", "401", "401", "401"]);
    assert_eq!(self::status(folder, &url.replace("https", "http"), user), "000");

    certificates(folder, "IP:127.0.0.1");
    wait_until("the renewed certificate", || status(user) == "200");

    std::fs::write(&file, "basic_auth_users: {}\n").unwrap();
    daemon.process.wait_for_line("takes a restart");
    assert_eq!([user, ""].map(status), ["200", "401"]);

    let mutual =
        "  client_auth_type: RequireAndVerifyClientCert\n  client_ca_file: ca.crt\n  min_version: TLS13\n";
    std::fs::write(&file, web + mutual).unwrap();
    wait_until("client certificates to be needed", || status(user) == "000");
    assert_eq!(
        [client, &format!("{client} --tls-max 1.2")].map(|flags| self::status(folder, &url, flags)),
        ["200", "000"]
    );
    assert!(!daemon.process.log().contains(&hash) && !daemon.process.log().contains("sesame"));
}
