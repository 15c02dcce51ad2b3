//! The `timezone` setting: a zone of the machine's database, or a POSIX rule, which needs none.

use tz::TimeZoneSettings;

use crate::predict::LocalClock;

const FOLDERS: &[&str] = &["/usr/share/zoneinfo", "/share/zoneinfo", "/etc/zoneinfo"];
const RULE: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

/// The clock of a zone, or why there is none.
pub fn clock(name: &str) -> Result<LocalClock, String> {
    clock_from(FOLDERS, name)
}

fn clock_from(folders: &[&str], name: &str) -> Result<LocalClock, String> {
    if matches!(name, "UTC" | "Etc/UTC") {
        return Ok(LocalClock::default());
    }
    // A name is never a path of its own choosing. A rule without summer time is refused, since `UTC+2` means west.
    let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '<') && !name.contains("..");
    let has_file = || folders.iter().any(|folder| std::path::Path::new(folder).join(name).is_file());
    let settings = TimeZoneSettings::new(folders, TimeZoneSettings::DEFAULT_READ_FILE_FN);
    let is_ambiguous =
        ["UTC", "GMT"].iter().any(|prefix| name.starts_with(prefix)) && !name.contains(',') && !has_file();
    let zone = (is_name && !is_ambiguous).then(|| settings.parse_posix_tz(name).ok()).flatten();
    zone.map(LocalClock::new).ok_or_else(|| {
        match folders.iter().any(|folder| std::path::Path::new(folder).is_dir()) {
            true => format!(
                "there is no time zone {name:?}\nWrite a name such as Europe/Berlin or America/New_York."
            ),
            false => format!(
                "the time zone {name:?} cannot be looked up, since this machine has no zone files\n\
             Install the package tzdata, or write the zone's rule, such as {RULE}."
            ),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_zone_files_a_rule_works_and_a_name_says_what_is_missing() {
        assert_eq!(clock_from(&[], RULE), Ok(LocalClock::central_european()));
        assert_eq!(clock_from(&[], "UTC"), Ok(LocalClock::default()));
        assert!(clock_from(&[], "Europe/Berlin").unwrap_err().contains("Install the package tzdata"));
    }

    #[test]
    fn a_misspelt_name_a_path_and_an_offset_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["Europe/Berln", "/zone", "Europe/../../zone", "UTC+2", ""] {
            let error = clock_from(&[folder.path().to_str().unwrap()], name).unwrap_err();
            assert!(error.starts_with("there is no time zone"), "{error}");
        }
    }
}
