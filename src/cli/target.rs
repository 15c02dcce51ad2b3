//! The flags with which `init` and `run --target` reach a URL.

use std::path::PathBuf;

use super::Failure;
use crate::setup::init::Request;

#[derive(clap::Args)]
#[group(id = "reach")]
pub struct Args {
    /// Use only the requests whose labels fit these PromQL conditions
    #[arg(long, value_name = "CONDITIONS")]
    select: Option<String>,
    /// A header to send to URL, such as a tenant's. Repeatable
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// A file that holds a bearer token for URL
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A PEM file of the authorities to trust for URL
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

impl std::fmt::Debug for Args {
    /// Leaves out the values, which may hold secrets.
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Args").finish_non_exhaustive()
    }
}

impl Args {
    /// `request`, with these flags.
    pub fn apply(self, request: Request) -> Result<Request, Failure> {
        let headers = self.header.iter().map(|text| {
            let (name, value) =
                text.split_once(':').ok_or_else(|| Failure::Usage("--header takes 'Name: value'".into()))?;
            Ok((name.trim().to_owned(), value.trim().to_owned()))
        });
        Ok(Request {
            headers: headers.collect::<Result<_, Failure>>()?,
            select: self.select,
            token_file: self.token_file,
            ca_file: self.ca_file,
            ..request
        })
    }
}
