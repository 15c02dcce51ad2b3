//! Shell completions and manual pages.

use crate::support::loadline;

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(loadline(["completions", shell]).text().contains("storage.path"), "{shell}");
    }
    assert!(loadline(["completions", "csh"]).error(2).contains("bash"));
}

#[test]
fn each_command_has_a_manual_page_with_its_examples() {
    let folder = tempfile::tempdir().unwrap();
    loadline(["man", "--out-dir", folder.path().to_str().unwrap()]).text();
    let page = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(page("loadline.1").contains("loadline\\-run(1)"));
    assert!(page("loadline-run.1").contains(".SH EXAMPLES\n.nf\n"));
    assert_eq!(loadline(["man", "run"]).text(), page("loadline-run.1"));
    assert!(loadline(["man", "walk"]).error(2).contains("no command"));
}
