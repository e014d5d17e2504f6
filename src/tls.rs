//! Certificates for every port that speaks TLS, and their renewal.
//!
//! A connection takes the configuration of the moment when it opens, and keeps it. So a renewal
//! touches no open connection.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use rustls::client::WantsClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, ServerConfig};
use serde::Deserialize;
use tracing::{info, warn};

use crate::current::Current;

pub const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

/// Several times the bundle of all public authorities.
const MAX_FILE: u64 = 4 << 20;
const LOOK_EVERY: Duration = Duration::from_secs(2);
const HAS_SUITES: &str = "ring has suites for TLS 1.2 and 1.3";

/// The files of one port, all in PEM.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Ours first, then those that lead to its authority.
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// With it, a client must show a certificate that one of these has issued.
    pub client_authorities: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct Error {
    /// The key of the settings that names the file, without its table.
    pub key: &'static str,
    path: PathBuf,
    problem: String,
}

/// A file, and the key that names it.
#[derive(Clone, Copy)]
struct Named<'a>(&'static str, &'a Path);

impl Named<'_> {
    fn error(self, problem: impl ToString) -> Error {
        Error { key: self.0, path: self.1.into(), problem: problem.to_string() }
    }

    /// The parser would silently skip a section that does not start a line: after a byte-order
    /// mark, or where files were joined without a line end.
    fn bytes(self) -> Result<Vec<u8>, Error> {
        let bytes = read(self.1).map_err(|error| self.error(error))?;
        Ok(String::from_utf8_lossy(&bytes).replace("-----BEGIN ", "\n-----BEGIN ").into())
    }

    fn certificates(self) -> Result<Vec<CertificateDer<'static>>, Error> {
        match CertificateDer::pem_slice_iter(&self.bytes()?).collect::<Result<Vec<_>, _>>() {
            Ok(none) if none.is_empty() => Err(self.error("it holds no certificate in PEM")),
            other => other.map_err(|_| self.error("its PEM is damaged")),
        }
    }

    /// The parser's own errors are left out, since they can quote the secret.
    fn private_key(self) -> Result<PrivateKeyDer<'static>, Error> {
        PrivateKeyDer::from_pem_slice(&self.bytes()?).map_err(|error| match error {
            pem::Error::NoItemsFound => self.error("it holds no unencrypted private key in PEM"),
            _ => self.error("its PEM is damaged"),
        })
    }

    fn authorities(self) -> Result<Arc<RootCertStore>, Error> {
        let mut roots = RootCertStore::empty();
        match roots.add_parsable_certificates(self.certificates()?) {
            (0, _) => Err(self.error("none of its certificates can be read")),
            _ => Ok(Arc::new(roots)),
        }
    }
}

/// All in one file of PEM.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    Named("", path).certificates()
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_FILE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE {
        return Err(io::Error::other("it is larger than 4 MiB"));
    }
    Ok(bytes)
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, which docs/tls.md states")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn trusting(authorities: &Path) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>, Error> {
    Ok(ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect(HAS_SUITES)
        .with_root_certificates(Named("server_authorities", authorities).authorities()?))
}

/// For connections on which we show no certificate.
pub fn anonymous_client(server_authorities: &Path) -> Result<ClientConfig, Error> {
    Ok(trusting(server_authorities)?.with_no_client_auth())
}

impl Settings {
    /// Reads the files once, as `mmtel check` needs.
    pub fn server(&self) -> Result<ServerConfig, Error> {
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect(HAS_SUITES);
        let builder = match &self.client_authorities {
            None => builder.with_no_client_auth(),
            Some(path) => {
                let file = Named("client_authorities", path);
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(file.authorities()?, provider())
                        .build();
                builder.with_client_cert_verifier(verifier.map_err(|error| file.error(error))?)
            }
        };
        self.with_identity(|chain, key| builder.with_single_cert(chain, key))
    }

    /// For connections that we open. They show the same certificate to a server that asks.
    pub fn client(&self, server_authorities: &Path) -> Result<ClientConfig, Error> {
        let builder = trusting(server_authorities)?;
        self.with_identity(|chain, key| builder.with_client_auth_cert(chain, key))
    }

    fn with_identity<T>(
        &self,
        build: impl FnOnce(
            Vec<CertificateDer<'static>>,
            PrivateKeyDer<'static>,
        ) -> Result<T, rustls::Error>,
    ) -> Result<T, Error> {
        let (certificate, key) = (Named("certificate", &self.certificate), Named("key", &self.key));
        build(certificate.certificates()?, key.private_key()?).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                key.error(format!("it is not the key of {}", self.certificate.display()))
            }
            rustls::Error::InvalidCertificate(_) => certificate.error(error),
            _ => key.error("it is not an RSA (2048 bits or more), P-256, P-384 or Ed25519 key"),
        })
    }

    fn files(&self) -> Vec<PathBuf> {
        [&self.certificate, &self.key]
            .into_iter()
            .chain(&self.client_authorities)
            .cloned()
            .collect()
    }
}

/// A configuration that follows its files.
pub struct Renewed<T> {
    current: Current<T>,
    files: Vec<PathBuf>,
    build: Box<dyn Fn() -> Result<T, Error> + Send + Sync>,
    /// What the files held at the last attempt. Their times would miss a link that is moved.
    tried: Mutex<Vec<Option<Vec<u8>>>>,
}

impl<T> Renewed<T> {
    /// For one new connection. It never waits for a disk.
    pub fn current(&self) -> Arc<T> {
        self.current.get()
    }
}

fn contents(files: &[PathBuf]) -> Vec<Option<Vec<u8>>> {
    files.iter().map(|path| read(path).ok()).collect()
}

trait Renew: Send + Sync {
    fn renew(&self);
}

impl<T: Send + Sync> Renew for Renewed<T> {
    fn renew(&self) {
        let mut tried = self.tried.lock().unwrap_or_else(PoisonError::into_inner);
        let found = contents(&self.files);
        if found == *tried {
            return;
        }
        *tried = found;
        match (self.build)() {
            Ok(new) => {
                self.current.set(new);
                info!(file = %self.files[0].display(), "certificates reloaded");
            }
            Err(error) => warn!(%error, "the certificates in use are kept"),
        }
    }
}

/// All configurations of one server.
#[derive(Clone, Default)]
pub struct Certificates(Arc<Mutex<Vec<Weak<dyn Renew>>>>);

impl Certificates {
    /// For a listener. With tokio, `TlsAcceptor::from(renewed.current())` takes one connection.
    pub fn server(&self, settings: &Settings) -> Result<Arc<Renewed<ServerConfig>>, Error> {
        let settings = settings.clone();
        self.follow(settings.files(), move || settings.server())
    }

    pub fn client(
        &self,
        settings: &Settings,
        server_authorities: &Path,
    ) -> Result<Arc<Renewed<ClientConfig>>, Error> {
        let (settings, authorities) = (settings.clone(), server_authorities.to_owned());
        let files = vec![settings.certificate.clone(), settings.key.clone(), authorities.clone()];
        self.follow(files, move || settings.client(&authorities))
    }

    fn follow<T: Send + Sync + 'static>(
        &self,
        files: Vec<PathBuf>,
        build: impl Fn() -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<Arc<Renewed<T>>, Error> {
        let tried = Mutex::new(contents(&files));
        let current = Current::new(build()?);
        let renewed = Arc::new(Renewed { current, files, build: Box::new(build), tried });
        let weak = Arc::downgrade(&renewed);
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(weak);
        Ok(renewed)
    }

    /// Takes up the files that have changed. If they are bad, the log says so once.
    pub fn renew(&self) {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        all.iter().filter_map(Weak::upgrade).for_each(|renewed| renewed.renew());
    }

    /// Renews every few seconds, for ever. A server without certificates is not woken for it.
    pub async fn watch(self) {
        while !self.0.lock().unwrap_or_else(PoisonError::into_inner).is_empty() {
            tokio::time::sleep(LOOK_EVERY).await;
            let certificates = self.clone();
            _ = tokio::task::spawn_blocking(move || certificates.renew()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::process::Command;

    use super::*;

    fn issue(folder: &Path, name: &str) -> Settings {
        let [certificate, key] = ["pem", "key"].map(|end| folder.join(format!("{name}.{end}")));
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test";
        let mut openssl = Command::new("openssl");
        openssl.args(request.split(' ')).arg("-out").arg(&certificate).arg("-keyout").arg(&key);
        assert!(openssl.output().expect("openssl is needed").status.success());
        Settings { certificate, key, client_authorities: None }
    }

    #[test]
    fn an_error_names_the_key_and_the_file() {
        let folder = tempfile::tempdir().unwrap();
        let [good, other] = ["good", "other"].map(|name| issue(folder.path(), name));
        let edited = |edit: &dyn Fn(&mut Settings)| {
            let mut settings = good.clone();
            edit(&mut settings);
            let error = settings.server().unwrap_err();
            let text = error.to_string().replace(&format!("{}/", folder.path().display()), "");
            format!("{}: {text}", error.key)
        };
        assert_eq!(
            edited(&|it| it.key = other.key.clone()),
            "key: other.key: it is not the key of good.pem"
        );
        assert_eq!(
            edited(&|it| it.key = it.certificate.clone()),
            "key: good.pem: it holds no unencrypted private key in PEM"
        );
        assert_eq!(
            edited(&|it| it.client_authorities = Some(it.key.clone())),
            "client_authorities: good.key: it holds no certificate in PEM"
        );
        assert!(
            edited(&|it| it.certificate.set_file_name("absent"))
                .starts_with("certificate: absent: No such file")
        );
    }

    #[test]
    fn no_certificate_is_lost_to_a_byte_order_mark_or_a_missing_line_end() {
        let folder = tempfile::tempdir().unwrap();
        let text = |name| fs::read_to_string(issue(folder.path(), name).certificate).unwrap();
        let joined = folder.path().join("joined.pem");
        fs::write(&joined, format!("\u{feff}{}{}", text("one").trim_end(), text("two"))).unwrap();
        assert_eq!(certificates(&joined).unwrap().len(), 2);
    }

    #[test]
    fn a_renewal_counts_once_both_files_are_in_place() {
        let folder = tempfile::tempdir().unwrap();
        let [used, next] = ["used", "next"].map(|name| issue(folder.path(), name));
        let certificates = Certificates::default();
        let renewed = certificates.server(&used).unwrap();
        let first = renewed.current();
        let is_renewed = || {
            certificates.renew();
            !Arc::ptr_eq(&first, &renewed.current())
        };
        assert!(!is_renewed());
        fs::rename(next.certificate, used.certificate).unwrap();
        assert!(!is_renewed());
        fs::rename(next.key, used.key).unwrap();
        assert!(is_renewed());
    }
}
