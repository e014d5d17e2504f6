//! ISO 4217 currencies: the XML form names them by letters, the binary form by number.

use std::fmt;
use std::num::NonZeroU16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Currency(NonZeroU16);

const CODES: &str = "\
    AED784 AFN971 ALL008 AMD051 ANG532 AOA973 ARS032 AUD036 AWG533 AZN944 BAM977 BBD052 BDT050 \
    BGN975 BHD048 BIF108 BMD060 BND096 BOB068 BRL986 BSD044 BTN064 BWP072 BYN933 BZD084 CAD124 \
    CDF976 CHF756 CLP152 CNY156 COP170 CRC188 CUP192 CVE132 CZK203 DJF262 DKK208 DOP214 DZD012 \
    EGP818 ERN232 ETB230 EUR978 FJD242 FKP238 GBP826 GEL981 GHS936 GIP292 GMD270 GNF324 GTQ320 \
    GYD328 HKD344 HNL340 HRK191 HTG332 HUF348 IDR360 ILS376 INR356 IQD368 IRR364 ISK352 JMD388 \
    JOD400 JPY392 KES404 KGS417 KHR116 KMF174 KPW408 KRW410 KWD414 KYD136 KZT398 LAK418 LBP422 \
    LKR144 LRD430 LSL426 LYD434 MAD504 MDL498 MGA969 MKD807 MMK104 MNT496 MOP446 MRU929 MUR480 \
    MVR462 MWK454 MXN484 MYR458 MZN943 NAD516 NGN566 NIO558 NOK578 NPR524 NZD554 OMR512 PAB590 \
    PEN604 PGK598 PHP608 PKR586 PLN985 PYG600 QAR634 RON946 RSD941 RUB643 RWF646 SAR682 SBD090 \
    SCR690 SDG938 SEK752 SGD702 SHP654 SLE925 SLL694 SOS706 SRD968 SSP728 STN930 SVC222 SYP760 \
    SZL748 THB764 TJS972 TMT934 TND788 TOP776 TRY949 TTD780 TWD901 TZS834 UAH980 UGX800 USD840 \
    UYU858 UZS860 VES928 VND704 VUV548 WST882 XAF950 XCD951 XDR960 XOF952 XPF953 XTS963 XXX999 \
    YER886 ZAR710 ZMW967 ZWG924 ZWL932";

impl Currency {
    pub const USD: Self = Self(NonZeroU16::new(840).unwrap());

    pub fn from_number(number: u32) -> Option<Self> {
        u16::try_from(number).ok().filter(|it| *it <= 999).and_then(NonZeroU16::new).map(Self)
    }

    /// Takes the letters, or the number of a currency that is too new for the table.
    pub fn parse(text: &str) -> Result<Self, String> {
        let entry = CODES.split(' ').find(|entry| entry[..3].eq_ignore_ascii_case(text));
        let number = entry.map_or(text, |entry| &entry[3..]).parse().ok();
        let currency = number.and_then(Self::from_number);
        currency.ok_or_else(|| format!("{} is not an ISO 4217 currency", super::quoted(text)))
    }

    pub fn number(self) -> u32 {
        self.0.get().into()
    }

    pub fn letters(self) -> Option<&'static str> {
        CODES.split(' ').find(|entry| entry[3..].parse() == Ok(self.0)).map(|entry| &entry[..3])
    }
}

impl TryFrom<String> for Currency {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

impl serde::Serialize for Currency {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.letters() {
            Some(letters) => formatter.write_str(letters),
            None => write!(formatter, "{:03}", self.0),
        }
    }
}
