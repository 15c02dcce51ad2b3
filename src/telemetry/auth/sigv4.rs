//! AWS Signature Version 4, for Amazon Managed Service for Prometheus.
//!
//! Without keys in the config, credentials are looked for where AWS's own tools look: the environment, the shared
//! files, a web identity, the container's endpoint, and last the instance's metadata.

use std::fmt::Write;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use axum::body::Bytes;
use axum::http;
use reqsign_aws_v4::{
    AssumeRoleCredentialProvider, Credential, DefaultCredentialProvider, PercentEncodingMode, RequestSigner,
    StaticCredentialProvider,
};
use reqsign_core::crypto::CryptoProvider;
use reqsign_core::{Context, Error, FileRead, HttpSend, OsEnv, Signer};
use reqwest::Request;
use ring::{digest, hmac};

use crate::telemetry::connect::{Recipe, exchange, read_file, reveal};
use crate::telemetry::{SigV4Spec, Transport};

const SERVICE: &str = "aps";
/// Outside AWS nothing answers at the metadata address, and the search for credentials must still end in time.
const CREDENTIALS_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Signatures {
    spec: SigV4Spec,
    context: Context,
    /// It holds the credentials, and renews those that expire.
    signer: Mutex<Option<Signer<Credential>>>,
}

impl Signatures {
    pub fn new(spec: SigV4Spec) -> Self {
        Self::within(spec, Context::new().with_env(OsEnv).with_file_read(Machine).with_http_send(Machine))
    }

    fn within(spec: SigV4Spec, context: Context) -> Self {
        Self { spec, context: context.with_crypto(Ring), signer: Mutex::default() }
    }

    pub async fn sign(&self, request: &mut Request) -> Result<(), String> {
        let signer = self.signer()?;
        // A signature covers the query with its spaces as `%20`.
        let query = request.url().query().map(|query| query.replace('+', "%20"));
        request.url_mut().set_query(query.as_deref());
        let body = request.body().and_then(reqwest::Body::as_bytes).unwrap_or_default();
        let hash =
            digest::digest(&digest::SHA256, body).as_ref().iter().fold(String::new(), |mut text, byte| {
                // Writing to a string cannot fail.
                let _ = write!(text, "{byte:02x}");
                text
            });
        // Only the headers set here are signed, since a proxy may change the others.
        let head = http::Request::builder().method(request.method()).uri(request.url().as_str());
        let head =
            head.header("x-amz-content-sha256", hash).body(()).map_err(|_| "the URL cannot be signed")?;
        let (mut head, ()) = head.into_parts();
        signer.sign(&mut head, None).await.map_err(|error| {
            format!(
                "cannot sign for AWS: {error}\nGive `access_key` and `secret_key` under `sigv4`, or run under a role \
                 that may query the workspace."
            )
        })?;
        request.headers_mut().extend(head.headers);
        Ok(())
    }

    pub fn forget(&self) {
        *self.signer.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    fn signer(&self) -> Result<Signer<Credential>, String> {
        let mut known = self.signer.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(signer) = &*known {
            return Ok(signer.clone());
        }
        let (spec, context) = (&self.spec, &self.context);
        let region = spec.region.clone().or_else(|| context.env_var("AWS_REGION"));
        let region =
            region.or_else(|| context.env_var("AWS_DEFAULT_REGION")).ok_or("`sigv4` needs a `region`")?;
        let for_service =
            |name| RequestSigner::new(name, &region).with_percent_encoding_mode(PercentEncodingMode::Double);
        let first = for_service(if spec.role_arn.is_some() { "sts" } else { SERVICE });
        let mut signer = match (&spec.keys, &spec.profile) {
            (Some((access, secret)), _) => {
                Signer::new(context.clone(), StaticCredentialProvider::new(access, &reveal(secret)?), first)
            }
            (None, Some(profile)) => {
                let chain = DefaultCredentialProvider::builder().no_env().with_profile(profile);
                Signer::new(context.clone(), chain.build(), first)
            }
            (None, None) => Signer::new(context.clone(), DefaultCredentialProvider::new(), first),
        };
        if let Some(role) = &spec.role_arn {
            let mut assumed = AssumeRoleCredentialProvider::new(role.clone(), signer)
                .with_role_session_name("loadline".into())
                .with_region(region.clone())
                .with_regional_sts_endpoint();
            if let Some(id) = &spec.external_id {
                assumed = assumed.with_external_id(id.clone());
            }
            signer = Signer::new(context.clone(), assumed, for_service(SERVICE));
        }
        Ok(known.insert(signer).clone())
    }
}

/// This machine's files and network.
#[derive(Debug)]
struct Machine;

impl FileRead for Machine {
    async fn file_read(&self, path: &str) -> reqsign_core::Result<Vec<u8>> {
        read_file(Path::new(path)).map_err(Error::unexpected)
    }
}

impl HttpSend for Machine {
    async fn http_send(&self, request: http::Request<Bytes>) -> reqsign_core::Result<http::Response<Bytes>> {
        // STS may lie behind a proxy. The container's and the instance's endpoints, which have no TLS, never do.
        let https = request.uri().scheme_str() == Some("https");
        let transport = Transport { proxy_from_environment: https, ..Transport::default() };
        let client = Recipe::new(&transport, https, None).client().map_err(Error::unexpected)?;
        match tokio::time::timeout(CREDENTIALS_TIMEOUT, exchange(client, request.map(Vec::from))).await {
            Ok(Ok(response)) => Ok(response.map(Bytes::from)),
            Ok(Err(error)) => Err(Error::unexpected(error.to_string())),
            Err(_) => Err(Error::unexpected("a source of credentials did not answer")),
        }
    }
}

/// The hashes of the library that TLS already uses.
#[derive(Debug)]
struct Ring;

fn sized<const N: usize>(bytes: impl AsRef<[u8]>) -> reqsign_core::Result<[u8; N]> {
    bytes.as_ref().try_into().map_err(|_| Error::unexpected("a hash has the wrong length"))
}

impl CryptoProvider for Ring {
    fn sha1(&self, input: &[u8]) -> reqsign_core::Result<[u8; 20]> {
        sized(digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, input))
    }

    fn sha256(&self, input: &[u8]) -> reqsign_core::Result<[u8; 32]> {
        sized(digest::digest(&digest::SHA256, input))
    }

    fn hmac_sha1(&self, key: &[u8], input: &[u8]) -> reqsign_core::Result<[u8; 20]> {
        sized(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key), input))
    }

    fn hmac_sha256(&self, key: &[u8], input: &[u8]) -> reqsign_core::Result<[u8; 32]> {
        sized(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), input))
    }
}

/// These tests have an environment of their own and no network, so no search for credentials leaves the process.
#[cfg(test)]
mod tests {
    use reqsign_core::StaticEnv;

    use super::*;

    /// Stands in for STS. Anything else is unreachable.
    #[derive(Debug)]
    struct Sts;

    impl HttpSend for Sts {
        async fn http_send(
            &self,
            request: http::Request<Bytes>,
        ) -> reqsign_core::Result<http::Response<Bytes>> {
            let signed = request.headers().get("authorization").and_then(|value| value.to_str().ok());
            if !signed
                .is_some_and(|value| value.contains("Credential=OWN/") && value.contains("/eu-west-1/sts/"))
            {
                return Err(Error::unexpected("unreachable"));
            }
            Ok(http::Response::new(Bytes::from_static(
                b"<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>ASIAROLEROLEROLEROLE</AccessKeyId>\
                  <SecretAccessKey>secret</SecretAccessKey><SessionToken>session</SessionToken>\
                  <Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>",
            )))
        }
    }

    async fn signed(spec: SigV4Spec, variables: &[(&str, &str)]) -> Result<String, String> {
        let always = [("AWS_REGION", "eu-west-1"), ("AWS_EC2_METADATA_DISABLED", "true")];
        let envs =
            variables.iter().chain(&always).map(|&(name, value)| (name.into(), value.into())).collect();
        let context = Context::new().with_env(StaticEnv { home_dir: None, envs }).with_http_send(Sts);
        let mut request =
            Request::new(reqwest::Method::GET, "http://127.0.0.1/api/v1/query".parse().unwrap());
        Signatures::within(spec, context).sign(&mut request).await?;
        Ok(["authorization", "x-amz-security-token"]
            .map(|name| request.headers().get(name).map_or("", |value| value.to_str().unwrap()))
            .join(" "))
    }

    const KEYS: [(&str, &str); 2] = [("AWS_ACCESS_KEY_ID", "OWN"), ("AWS_SECRET_ACCESS_KEY", "hunter2")];

    #[tokio::test]
    async fn keys_and_the_region_come_from_the_environment_and_their_lack_is_explained() {
        let header = signed(SigV4Spec::default(), &KEYS).await.unwrap();
        assert!(
            header.contains("Credential=OWN/") && header.contains("/eu-west-1/aps/aws4_request"),
            "{header}"
        );
        assert!(signed(SigV4Spec::default(), &[]).await.unwrap_err().contains("Give `access_key`"));
    }

    #[tokio::test]
    async fn a_role_is_assumed() {
        let spec = SigV4Spec {
            role_arn: Some("arn:aws:iam::123456789012:role/reader".into()),
            ..Default::default()
        };
        let header = signed(spec, &KEYS).await.unwrap();
        assert!(header.contains("Credential=ASIAROLE") && header.ends_with(" session"), "{header}");
    }
}
