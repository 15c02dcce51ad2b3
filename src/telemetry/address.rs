//! URLs that are safe to show.

use std::fmt;

use url::Url;

/// An HTTP or HTTPS URL. It prints without its user, password and query values, any of which may be secret.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Address(Url);

impl Address {
    /// Parses a URL. A bare `host:port` means plain HTTP. The error does not repeat the text.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let full = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
        let example = "Write it as http://127.0.0.1:8080/metrics.";
        if text.contains(char::is_whitespace) || text.matches("://").count() > 1 && !text.contains('?') {
            return Err(format!("this is not one URL\n{example}"));
        }
        match Url::parse(&full) {
            Err(error) => Err(format!("this is not a URL: {error}\n{example}")),
            Ok(_) if text.starts_with('/') => Err(format!("this URL has no host\n{example}")),
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self(url)),
            Ok(_) => Err(format!("only http and https URLs can be read\n{example}")),
        }
    }

    /// The whole URL, secrets included.
    pub fn url(&self) -> &Url {
        &self.0
    }

    /// This address with `path` after its own path.
    pub fn below(&self, path: &str) -> Self {
        let mut url = self.0.clone();
        url.set_path(&format!("{}/{path}", self.0.path().trim_end_matches('/')));
        Self(url)
    }

    /// This address as a page: with no path of its own, it means `/metrics`.
    pub fn as_page(&self) -> Self {
        if self.0.path() == "/" { self.below("metrics") } else { self.clone() }
    }

    /// This address as a query server, without the part of the path that a browser or an API call adds.
    pub fn as_server(&self) -> Self {
        let path = self.0.path().trim_end_matches('/');
        let mut url = self.0.clone();
        if let Some(base) = ["/graph", "/vmui"].iter().find_map(|page| path.strip_suffix(page)) {
            url.set_path(base);
            url.set_query(None);
        } else if let Some((base, _)) =
            path.rsplit_once("/api/v1").filter(|(_, call)| matches!(*call, "" | "/query" | "/query_range"))
        {
            url.set_path(base);
        }
        url.set_fragment(None);
        Self(url)
    }

    /// Whether the host is this machine.
    pub fn is_loopback(&self) -> bool {
        match self.0.host() {
            Some(url::Host::Ipv4(ip)) => ip.is_loopback(),
            Some(url::Host::Ipv6(ip)) => ip.is_loopback(),
            Some(url::Host::Domain(name)) => name == "localhost",
            None => false,
        }
    }
}

impl From<Url> for Address {
    fn from(url: Url) -> Self {
        Self(url)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.0.origin().ascii_serialization(), self.0.path().trim_end_matches('/'))?;
        if self.0.query().is_some() { out.write_str("?…") } else { Ok(()) }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_in_a_url_are_never_printed() {
        let address = Address::parse("https://me:hunter2@shop:8443/metrics?token=hunter2").unwrap();
        assert_eq!(
            format!("{address} {address:?}"),
            "https://shop:8443/metrics?… https://shop:8443/metrics?…"
        );
        assert!(!Address::parse("http://me:hunter2@:x").unwrap_err().contains("hunter2"));
    }

    #[test]
    fn an_address_may_be_written_as_prometheus_users_write_it() {
        let parse = |text| Address::parse(text).unwrap();
        assert_eq!(parse("localhost:9100").as_page().to_string(), "http://localhost:9100/metrics");
        assert_eq!(
            parse("http://p:9090/prom/graph?g0.expr=up").as_server().to_string(),
            "http://p:9090/prom"
        );
        assert_eq!(parse("http://p:9090/api/v1/").as_server().to_string(), "http://p:9090");
        assert!(
            ["ftp://a", "/metrics", "", "http://a, http://b"]
                .iter()
                .all(|text| Address::parse(text).is_err())
        );
    }
}
