//! Who has to prove what on a TLS connection (RFC 5922).

use std::io;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection};

use crate::config;
use crate::sip::{Packet, Transport};
use crate::tls::{self, Certificates, Renewed};

#[derive(Clone)]
pub struct Tls {
    server: Arc<Renewed<ServerConfig>>,
    client: Arc<Renewed<ClientConfig>>,
}

impl Tls {
    pub fn new(settings: &config::Tls, certificates: &Certificates) -> Result<Self, tls::Error> {
        let files = settings.files();
        let client = certificates.client(&files, &settings.server_authorities)?;
        Ok(Self { server: certificates.server(&files)?, client })
    }

    pub(super) fn accept(&self) -> io::Result<Box<Connection>> {
        let connection = ServerConnection::new(self.server.current());
        Ok(Box::new(connection.map_err(io::Error::other)?.into()))
    }

    pub(super) fn open(&self, name: ServerName<'static>) -> io::Result<Box<Connection>> {
        let connection = ClientConnection::new(self.client.current(), name);
        Ok(Box::new(connection.map_err(io::Error::other)?.into()))
    }
}

/// Whom a new connection for this packet would have to reach; `None` without TLS.
pub fn name_of(packet: &Packet) -> Option<ServerName<'static>> {
    let host = (packet.flow.transport == Transport::Tls).then(|| packet.addressee())??;
    host.trim_matches(['[', ']']).to_ascii_lowercase().try_into().ok()
}

/// Whether an open connection with the right address will do. A server that has proved one name
/// has not proved another, but it is what its bare address means.
pub fn suits(verified: Option<&ServerName<'_>>, wanted: Option<&ServerName<'_>>) -> bool {
    verified.is_none() || verified == wanted || matches!(wanted, Some(ServerName::IpAddress(_)))
}
