//! The `scrape` and `prometheus` sections: addresses, credentials and certificates.

use std::path::{Path, PathBuf};

use reqwest::header::{HeaderName, HeaderValue};

use super::file::{Client, Prometheus, Scrape};
use super::values::TextOr;
use super::yaml::Place;
use super::{Fault, refuse};
use crate::telemetry::{
    Address, Authorization, ClientSpec, OAuth2Spec, Origin, PrometheusSpec, Role, ScrapeSpec, Secret,
    SigV4Spec, SourceSpec, Transport, limits,
};

/// The origin that a system or a resource names, if it names one.
pub fn of(
    scrape: Option<&Scrape>,
    prometheus: Option<&Prometheus>,
    owner: &Place,
    directory: &Path,
) -> Result<Option<Origin>, Fault> {
    match (scrape, prometheus) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => {
            refuse(owner.key("prometheus"), "both `scrape` and `prometheus` are given\nKeep one.")
        }
        (Some(scrape), None) => pages(scrape, &owner.key("scrape"), directory).map(Some),
        (None, Some(server)) => {
            let place = owner.key("prometheus");
            if server.delay.is_some_and(|delay| delay.0 > 3600.0) {
                return refuse(place.key("delay"), "`delay` must be at most 1h");
            }
            Ok(Some(Origin::Prometheus(PrometheusSpec {
                url: address(&server.url, place.key("url"))?.as_server(),
                delay: server.delay.map(|delay| delay.0),
                client: client(&server.client(), &place, directory)?,
            })))
        }
    }
}

/// Where the origin with this index is written.
pub fn place(source: &SourceSpec, origin: usize, system: &Place) -> Place {
    let owner = match source.feeds_of(origin).next().map(|(_, feed)| feed.role) {
        Some(Role::Resource(resource, _)) => system.key("resources").index(resource),
        _ => system.clone(),
    };
    owner.key(if matches!(source.origins.get(origin), Some(Origin::Scrape(_))) {
        "scrape"
    } else {
        "prometheus"
    })
}

fn pages(scrape: &Scrape, place: &Place, directory: &Path) -> Result<Origin, Fault> {
    let count = scrape.urls.0.len() + scrape.dns.0.len();
    if count == 0 {
        return refuse(
            place.clone(),
            "`scrape` has no pages\nAdd `urls: [\"http://127.0.0.1:8080/metrics\"]`.",
        );
    }
    if count > limits::REPLICAS {
        let message =
            format!("there are more than {} pages\nRead them through a Prometheus.", limits::REPLICAS);
        return refuse(place.clone(), message);
    }
    let mut urls = Vec::with_capacity(count);
    for (key, texts) in [("urls", &scrape.urls), ("dns", &scrape.dns)] {
        for (index, text) in texts.0.iter().enumerate() {
            let place = place.key(key).index(index);
            let page = address(text, place.clone())?.as_page();
            if urls.contains(&page) {
                return refuse(place, format!("{page} is listed twice\nIts requests would count twice."));
            }
            urls.push(page);
        }
    }
    let dns = urls.split_off(scrape.urls.0.len());
    Ok(Origin::Scrape(ScrapeSpec { urls, dns, client: client(&scrape.client(), place, directory)? }))
}

fn address(text: &str, place: Place) -> Result<Address, Fault> {
    Address::parse(text).or_else(|message| refuse(place, message))
}

fn client(keys: &Client<'_>, place: &Place, directory: &Path) -> Result<ClientSpec, Fault> {
    if keys.timeout.is_some_and(|timeout| !(0.001..=3600.0).contains(&timeout.0)) {
        return refuse(place.key("timeout"), "`timeout` must be from 1ms to 1h");
    }
    Ok(ClientSpec {
        timeout: keys.timeout.map(|timeout| timeout.0),
        authorization: authorization(keys, place, directory)?,
        headers: headers(keys, &place.key("http_headers"), directory)?,
        transport: transport(keys, place, directory)?,
    })
}

fn authorization(keys: &Client<'_>, place: &Place, directory: &Path) -> Result<Option<Authorization>, Fault> {
    let secret = |owner: &Place, key: &str, text: &Option<String>, file: &Option<PathBuf>| match (text, file)
    {
        (Some(_), Some(_)) => {
            refuse(owner.key(key), format!("both `{key}` and `{key}_file` are given\nKeep one."))
        }
        (Some(text), None) => Ok(Some(Secret::Text(text.clone()))),
        (None, file) => Ok(file.as_ref().map(|file| Secret::File(directory.join(file)))),
    };
    let given = [
        keys.basic_auth.map(|_| "basic_auth"),
        keys.authorization.map(|_| "authorization"),
        keys.oauth2.map(|_| "oauth2"),
        keys.sigv4.map(|_| "sigv4"),
    ];
    if let [first, second, ..] = Vec::from_iter(given.into_iter().flatten())[..] {
        return refuse(place.key(second), format!("both `{first}` and `{second}` are given\nKeep one."));
    }
    if let Some(oauth) = keys.oauth2 {
        let place = place.key("oauth2");
        let own = Client {
            tls_config: oauth.tls_config.as_ref(),
            proxy_url: oauth.proxy_url.as_deref(),
            no_proxy: oauth.no_proxy.as_deref(),
            proxy_from_environment: oauth.proxy_from_environment,
            ..*keys
        };
        if own.tls_config.is_some_and(|tls| tls.server_name.is_some()) {
            return refuse(
                place.key("tls_config"),
                "`server_name` cannot be used here\nPut the name in `token_url`.",
            );
        }
        let parameters =
            oauth.endpoint_params.0.iter().map(|(name, value)| (name.clone(), Secret::Text(value.clone())));
        return Ok(Some(Authorization::OAuth2(Box::new(OAuth2Spec {
            client_id: oauth.client_id.clone(),
            client_secret: secret(&place, "client_secret", &oauth.client_secret, &oauth.client_secret_file)?,
            scopes: oauth.scopes.0.clone(),
            token_url: address(&oauth.token_url, place.key("token_url"))?,
            parameters: parameters.collect(),
            transport: transport(&own, &place, directory)?,
        }))));
    }
    if let Some(aws) = keys.sigv4 {
        if aws.access_key.is_some() != aws.secret_key.is_some() {
            return refuse(
                place.key("sigv4"),
                "`access_key` and `secret_key` go together\nGive both, or neither.",
            );
        }
        return Ok(Some(Authorization::SigV4(Box::new(SigV4Spec {
            region: aws.region.clone(),
            keys: aws.access_key.clone().zip(aws.secret_key.clone().map(Secret::Text)),
            profile: aws.profile.clone(),
            role_arn: aws.role_arn.clone(),
            external_id: aws.external_id.clone(),
        }))));
    }
    match (keys.basic_auth, keys.authorization) {
        (None, None) => Ok(None),
        (Some(basic), _) => {
            let place = place.key("basic_auth");
            let password = secret(&place, "password", &basic.password, &basic.password_file)?;
            match secret(&place, "username", &basic.username, &basic.username_file)? {
                Some(username) => Ok(Some(Authorization::Basic { username, password })),
                None => refuse(place, "`basic_auth` needs a `username`"),
            }
        }
        (None, Some(token)) => {
            let place = place.key("authorization");
            let scheme = token.r#type.clone().unwrap_or_else(|| "Bearer".into());
            match secret(&place, "credentials", &token.credentials, &token.credentials_file)? {
                Some(credentials) => Ok(Some(Authorization::Token { scheme, credentials })),
                None => refuse(place, "`authorization` needs `credentials` or `credentials_file`"),
            }
        }
    }
}

fn headers(keys: &Client<'_>, list: &Place, directory: &Path) -> Result<Vec<(String, Secret)>, Fault> {
    let mut headers = Vec::new();
    for (name, header) in &keys.http_headers.0 {
        if HeaderName::try_from(name).is_err() {
            return refuse(
                list.key(name),
                "this is not a header name\nWrite `Name: value`, with a space after the colon.",
            );
        }
        let values: Vec<Secret> = match header {
            TextOr::Text(text) => vec![Secret::Text(text.clone())],
            TextOr::Full(header) => {
                let texts = header.values.iter().chain(&header.secrets).cloned().map(Secret::Text);
                texts.chain(header.files.iter().map(|file| Secret::File(directory.join(file)))).collect()
            }
        };
        let invalid = |value: &Secret| matches!(value, Secret::Text(text) if HeaderValue::try_from(text.trim()).is_err());
        if values.is_empty() || values.iter().any(invalid) {
            return refuse(list.key(name), format!("the header `{name}` needs a value on one line"));
        }
        headers.extend(values.into_iter().map(|value| (name.clone(), value)));
    }
    Ok(headers)
}

fn transport(keys: &Client<'_>, place: &Place, directory: &Path) -> Result<Transport, Fault> {
    if keys.proxy_url.is_some() && keys.proxy_from_environment {
        return refuse(
            place.key("proxy_url"),
            "both `proxy_url` and `proxy_from_environment` are given\nKeep one.",
        );
    }
    if keys.no_proxy.is_some() && keys.proxy_url.is_none() {
        return refuse(place.key("no_proxy"), "`no_proxy` needs a `proxy_url`");
    }
    let proxied = Transport {
        proxy_url: keys.proxy_url.map(|text| address(text, place.key("proxy_url"))).transpose()?,
        no_proxy: keys.no_proxy.map(Into::into),
        proxy_from_environment: keys.proxy_from_environment,
        ..Transport::default()
    };
    let Some(tls) = keys.tls_config else { return Ok(proxied) };
    let place = place.key("tls_config");
    if tls.server_name.is_some() && (keys.proxy_url.is_some() || keys.proxy_from_environment) {
        return refuse(
            place.key("server_name"),
            "`server_name` cannot be used through a proxy\nPut the name in the URL.",
        );
    }
    let identity = match (&tls.cert_file, &tls.key_file) {
        (Some(certificate), Some(key)) => Some((directory.join(certificate), directory.join(key))),
        (None, None) => None,
        _ => return refuse(place, "`cert_file` and `key_file` go together\nGive both."),
    };
    Ok(Transport {
        ca_file: tls.ca_file.as_ref().map(|file| directory.join(file)),
        identity,
        server_name: tls.server_name.clone(),
        insecure_skip_verify: tls.insecure_skip_verify,
        ..proxied
    })
}
