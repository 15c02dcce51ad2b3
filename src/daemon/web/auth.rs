//! Basic authentication against bcrypt hashes.
//!
//! bcrypt is slow by design. Checks therefore run one at a time off the async threads, and credentials that
//! passed are remembered as a digest, so that a scraper pays once and is not held up by wrong guesses.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::digest::{SHA256, digest};
use tokio::sync::Semaphore;

use crate::daemon::lock;

/// bcrypt reads only a password's first 72 bytes, so one user has many passwords that pass.
const MOST_REMEMBERED: usize = 1000;

static CHECKS: Semaphore = Semaphore::const_new(1);

/// Who may use the server. With no users, anyone may.
#[derive(Default)]
pub struct Users {
    hashes: BTreeMap<String, String>,
    passed: Mutex<HashSet<Vec<u8>>>,
}

impl Users {
    /// Users with these bcrypt hashes.
    pub fn new(hashes: BTreeMap<String, String>) -> Result<Self, String> {
        match hashes.iter().find(|(_, hash)| hash.parse::<bcrypt::HashParts>().is_err()) {
            Some((user, _)) => Err(format!(
                "the password of {user:?} is not a bcrypt hash\nMake one with: htpasswd -nBC 10 \"\" | tr -d ':\\n'"
            )),
            None => Ok(Self { hashes, passed: Mutex::default() }),
        }
    }

    /// Whether anyone may use the server.
    pub fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }

    /// Whether a request with this `Authorization` header may go on.
    pub async fn admit(&self, header: Option<&[u8]>) -> bool {
        let Some(any_hash) = self.hashes.values().next() else { return true };
        let Some(credentials) = header.and_then(credentials) else { return false };
        let Some((user, password)) = credentials.split_once(':') else { return false };
        let key = digest(&SHA256, credentials.as_bytes()).as_ref().to_vec();
        if lock(&self.passed).contains(&key) {
            return true;
        }
        // An unknown user costs a check too, so that the delay does not tell which users exist.
        let known = self.hashes.get(user);
        let (password, hash) = (password.to_owned(), known.unwrap_or(any_hash).clone());
        let turn = CHECKS.acquire().await;
        let check = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            bcrypt::verify(password, &hash)
        });
        let passed = matches!(check.await, Ok(Ok(true))) && known.is_some();
        let mut remembered = lock(&self.passed);
        if passed && remembered.len() < MOST_REMEMBERED {
            remembered.insert(key);
        }
        passed
    }
}

fn credentials(header: &[u8]) -> Option<String> {
    let (scheme, encoded) = str::from_utf8(header).ok()?.split_once(' ')?;
    let decoded = STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    String::from_utf8(decoded).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_users_own_password_is_admitted() {
        let hash = |password| bcrypt::hash_with_salt(password, 4, [7; 16]).unwrap().to_string();
        let users =
            Users::new([("a".into(), hash("pass:word")), ("b".into(), hash("other"))].into()).unwrap();
        let tries = [
            ("a:pass:word", true),
            ("a:pass:word", true),
            ("a:other", false),
            ("c:pass:word", false),
            ("a", false),
        ];
        for (credentials, expected) in tries {
            let header = format!("Basic {}", STANDARD.encode(credentials));
            assert_eq!(users.admit(Some(header.as_bytes())).await, expected, "{credentials}");
        }
        assert!(!users.admit(None).await && !users.admit(Some(b"Basic \xff")).await);
        assert!(Users::default().admit(None).await);
    }

    #[test]
    fn a_plain_password_is_refused_without_being_shown() {
        let message = Users::new([("a".into(), "hunter2".into())].into()).err().unwrap();
        assert!(message.contains("not a bcrypt hash") && !message.contains("hunter2"));
    }
}
