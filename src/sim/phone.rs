//! A phone with its P-CSCF: a transaction layer of its own, and the headers that VoLTE adds.

use std::net::SocketAddr;
use std::time::Duration;

use super::Scscf;
use crate::numbering::{Identity, Plan};
use crate::services::sip_uri;
use crate::sip::{
    self, ClientId, Content, Headers, Listener, Message, Moment, Name, Owner, Packet, Request,
    Response, ServerId, Stack, Target, Transport,
};

pub struct Phone {
    pub user: Identity,
    pub uri: String,
    pub address: SocketAddr,
    pub sip: Stack,
}

/// A description with one stream of each of these media types.
pub fn offer(media: &[&str]) -> String {
    let streams = media.iter().map(|media| format!("m={media} 4000 RTP/AVP 96\r\na=sendrecv\r\n"));
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.3\r\ns=-\r\nc=IN IP4 192.0.2.3\r\nt=0 0\r\n{}",
        streams.collect::<String>()
    )
}

impl Phone {
    /// Who is told of this phone's transactions.
    pub const OWNER: Owner = Owner(1);

    pub(super) fn new(user: &Identity, plan: &Plan, address: SocketAddr, now: Moment) -> Self {
        let day = Duration::from_secs(24 * 3600);
        let settings = sip::Settings {
            listeners: vec![Listener::new(Transport::Udp, address)],
            tcp_threshold: 0,
            failover_after: day,
            ring_limit: day,
            t1: sip::T1,
        };
        let mut sip = Stack::new(settings, u128::from(address.port()));
        sip.set_time(now);
        Self { user: user.clone(), uri: sip_uri(user, plan), address, sip }
    }

    pub(super) fn packets(&mut self) -> Vec<Packet> {
        let packet =
            |output| if let sip::Output::Send(packet) = output { Some(packet) } else { None };
        self.sip.outputs().filter_map(packet).collect()
    }

    /// Sends a request outside a dialog. The headers of `content` replace the usual ones.
    pub fn request(&mut self, method: &str, uri: &str, mut content: Content<'_>) -> ClientId {
        let [call_id, tag, icid] = [(); 3].map(|()| format!("{:016x}", self.sip.ids.random()));
        self.identify(&mut content);
        let usual = [
            (Name::From, format!("<{}>", self.uri)),
            (Name::To, format!("<{uri}>")),
            (Name::PChargingVector, format!("icid-value={icid};orig-ioi=caller.example.net")),
        ];
        for (name, value) in usual {
            if !content.has(name) {
                content.add(name, value);
            }
        }
        let target = Target { uri, route: &Scscf::token("orig", &self.user), max_forwards: 70 };
        self.sip.send(Self::OWNER, Request::initial(method, &target, &call_id, &tag, 1, &content))
    }

    pub fn respond(&mut self, id: ServerId, request: &Message, tag: &str, response: Response<'_>) {
        let mut response: Response<'_> = response;
        self.identify(&mut response.content);
        response.content.copy(request, Name::RecordRoute);
        self.sip.respond_as(id, tag, &response);
    }

    /// Adds Contact and P-Asserted-Identity where they are missing. An empty one is left out.
    pub fn identify(&self, content: &mut Content<'_>) {
        for (name, value) in [
            (Name::Contact, self.sip.contact(0, "")),
            (Name::PAssertedIdentity, format!("<{}>", self.uri)),
        ] {
            match content.header(name) {
                None => content.add(name, value),
                Some("") => content.remove(name),
                Some(_) => {}
            }
        }
    }
}
