//! The header names that we act on. Every other header is relayed as `Other`.

macro_rules! names {
    ($($variant:ident $long:literal $(| $compact:literal)?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Name {
            $($variant,)*
            Other,
        }

        impl Name {
            const SPELLINGS: &[(&str, Self)] =
                &[$(($long, Self::$variant), $(($compact, Self::$variant),)?)*];

            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $long,)*
                    Self::Other => "",
                }
            }
        }
    };
}

names! {
    Via "Via" | "v",
    From "From" | "f",
    To "To" | "t",
    CallId "Call-ID" | "i",
    CSeq "CSeq",
    ContentLength "Content-Length" | "l",
    MaxForwards "Max-Forwards",
    Route "Route",
    RecordRoute "Record-Route",
    Contact "Contact" | "m",
    Accept "Accept",
    AcceptContact "Accept-Contact" | "a",
    AlertInfo "Alert-Info",
    Allow "Allow",
    AllowEvents "Allow-Events" | "u",
    CallInfo "Call-Info",
    CellularNetworkInfo "Cellular-Network-Info",
    ContentDisposition "Content-Disposition",
    ContentEncoding "Content-Encoding" | "e",
    ContentId "Content-ID",
    ContentLanguage "Content-Language",
    ContentType "Content-Type" | "c",
    Date "Date",
    Diversion "Diversion",
    Event "Event" | "o",
    Expires "Expires",
    FeatureCaps "Feature-Caps",
    Geolocation "Geolocation",
    HistoryInfo "History-Info",
    Identity "Identity" | "y",
    IdentityInfo "Identity-Info" | "n",
    InReplyTo "In-Reply-To",
    InfoPackage "Info-Package",
    Join "Join",
    MinSe "Min-SE",
    Organization "Organization",
    PAccessNetworkInfo "P-Access-Network-Info",
    PAssertedIdentity "P-Asserted-Identity",
    PAssertedService "P-Asserted-Service",
    PAssociatedUri "P-Associated-URI",
    PCalledPartyId "P-Called-Party-ID",
    PChargingFunctionAddresses "P-Charging-Function-Addresses",
    PChargingVector "P-Charging-Vector",
    PEarlyMedia "P-Early-Media",
    PPreferredIdentity "P-Preferred-Identity",
    PPreferredService "P-Preferred-Service",
    PServedUser "P-Served-User",
    PVisitedNetworkId "P-Visited-Network-ID",
    Priority "Priority",
    Privacy "Privacy",
    ProxyRequire "Proxy-Require",
    RAck "RAck",
    RSeq "RSeq",
    Reason "Reason",
    RecvInfo "Recv-Info",
    ReferTo "Refer-To" | "r",
    ReferredBy "Referred-By" | "b",
    RemotePartyId "Remote-Party-ID",
    Replaces "Replaces",
    ReplyTo "Reply-To",
    Require "Require",
    ResourcePriority "Resource-Priority",
    RetryAfter "Retry-After",
    Server "Server",
    SessionExpires "Session-Expires" | "x",
    SipEtag "SIP-ETag",
    SipIfMatch "SIP-If-Match",
    Subject "Subject" | "s",
    SubscriptionState "Subscription-State",
    Supported "Supported" | "k",
    TargetDialog "Target-Dialog",
    Unsupported "Unsupported",
    UserAgent "User-Agent",
    Warning "Warning",
}

/// Where the search for a spelling starts in [`INDEX`], whatever its case.
const fn slot(text: &[u8]) -> u8 {
    let ([first, ..], [.., last]) = (text, text) else { return 0 };
    (text.len() * 31 + (*first | 0x20) as usize * 7 + (*last | 0x20) as usize * 3) as u8
}

/// A hash table of places in [`Name::SPELLINGS`]. One that is out of range marks a free slot.
static INDEX: [u8; 256] = {
    let (mut index, mut place) = ([u8::MAX; 256], 0);
    while place < Name::SPELLINGS.len() {
        let mut at = slot(Name::SPELLINGS[place].0.as_bytes());
        while index[at as usize] != u8::MAX {
            at = at.wrapping_add(1);
        }
        index[at as usize] = place as u8;
        place += 1;
    }
    index
};

impl Name {
    pub fn parse(text: &[u8]) -> Self {
        let mut at = slot(text);
        while let Some((spelling, name)) = Self::SPELLINGS.get(usize::from(INDEX[usize::from(at)]))
        {
            if text == spelling.as_bytes() || text.eq_ignore_ascii_case(spelling.as_bytes()) {
                return *name;
            }
            at = at.wrapping_add(1);
        }
        Self::Other
    }

    /// This name's place in a set of names.
    pub(super) const fn bit(self) -> u128 {
        1 << self as u8
    }

    /// Whether each leg of a call writes this header for itself.
    pub(super) const fn is_per_leg(self) -> bool {
        use Name::*;
        matches!(
            self,
            Via | Route
                | RecordRoute
                | CallId
                | CSeq
                | MaxForwards
                | ContentLength
                | RSeq
                | RAck
                | SessionExpires
                | MinSe
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_found_in_any_case_and_no_other_is() {
        for (spelling, name) in Name::SPELLINGS {
            for text in [spelling.to_string(), spelling.to_uppercase(), spelling.to_lowercase()] {
                assert_eq!(Name::parse(text.as_bytes()), *name);
                assert_eq!(Name::parse(format!("{text}-{text}").as_bytes()), Name::Other);
            }
        }
        assert_eq!(Name::parse(b""), Name::Other);
    }
}
