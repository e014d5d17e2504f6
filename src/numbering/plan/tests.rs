use super::*;

fn plan(country: &str) -> Plan {
    let settings = Settings { country: country.parse().unwrap(), ..Settings::default() };
    Plan::new(&settings, "ims.example.net")
}

fn identity(plan: &Plan, uri: &str) -> String {
    plan.identity(&Uri::parse(uri).unwrap()).to_string()
}

fn roaming(country: &str) -> Location {
    Location::Roaming(country.parse().ok())
}

#[test]
fn every_spelling_of_a_number_is_one_identity() {
    for uri in [
        "tel:+15550100",
        "tel:+1-555-0100;cause=302",
        "sip:+15550100@ims.example.net",
        "sips:+1(555)0100@other.example:5061;user=phone",
        "sip:%2B15550100@ims.example.net",
        "sip:+15550100;npdi;rn=+15559999@ims.example.net;user=phone",
        "tel:5550100;phone-context=ims.example.net",
        "tel:555-0100;phone-context=+1",
        "tel:0100;phone-context=+1-555",
        "sip:5550100;phone-context=IMS.example.net@ims.example.net;user=phone",
        "sip:5550100;phone-context=%2B1@other.example;user=phone",
        "sip:15550100@ims.example.net",
        "sip:01115550100@other.example;user=phone",
        "tel:0015550100;phone-context=+44",
        "tel:0015550100;phone-context=234.15.eps.ims.example.net",
    ] {
        assert_eq!(identity(&plan("US"), uri), "tel:+15550100", "{uri}");
    }
}

#[test]
fn a_tel_uri_without_a_digit_is_still_a_uri() {
    assert_eq!(identity(&plan("US"), "TEL:(-);cause=302"), "tel:(-)");
}

#[test]
fn national_prefixes_follow_the_country() {
    for (country, dialled, global) in [
        ("GB", "02079460000", "+442079460000"),
        ("GB", "0012125550100", "+12125550100"),
        ("DE", "030123456", "+4930123456"),
        ("IT", "0212345678", "+390212345678"),
        ("RU", "84951234567", "+74951234567"),
        ("RU", "8001234567", "+78001234567"),
        ("RU", "810442079460000", "+442079460000"),
        ("AR", "0111523456789", "+5491123456789"),
        ("AU", "0011442079460000", "+442079460000"),
    ] {
        assert_eq!(identity(&plan(country), &format!("tel:{dialled}")), format!("tel:{global}"));
    }
}

#[test]
fn a_roamer_dials_by_the_visited_plan_unless_the_number_is_home_local() {
    let dial = |uri| plan("US").dialled(&Uri::parse(uri).unwrap(), roaming("GB")).short();
    assert_eq!(dial("tel:02079460000"), "+442079460000");
    assert_eq!(dial("tel:02079460000;phone-context=geo-local.ims.example.net"), "+442079460000");
    assert_eq!(dial("tel:2125550100;phone-context=ims.example.net"), "+12125550100");
}

#[test]
fn short_codes_stay_local() {
    for uri in ["tel:611", "tel:611;phone-context=+1212", "sip:611@ims.example.net"] {
        assert_eq!(identity(&plan("US"), uri), "tel:611;phone-context=ims.example.net");
    }
    assert_eq!(identity(&plan("DE"), "tel:11833"), "tel:11833;phone-context=ims.example.net");
    assert_eq!(identity(&plan("US"), "tel:*21%23"), "tel:*21%23;phone-context=ims.example.net");
}

#[test]
fn an_address_loses_its_parameters_but_keeps_the_case_of_its_user() {
    let plan = plan("GB");
    assert_eq!(identity(&plan, "sips:%41lice@Example.NET:5061;gr=x?a=b"), "sip:Alice@example.net");
    assert_eq!(identity(&plan, "sip:a%0D%0Ab@h"), "sip:a%0D%0Ab@h");
    assert_eq!(identity(&plan, "sip:5550100@other.example"), "sip:5550100@other.example");
    let imsi = "sip:001010000000001@ims.example.net";
    assert_eq!(identity(&plan, imsi), imsi);
}

#[test]
fn typed_numbers_may_be_untidy() {
    for (country, text, meant) in [
        ("US", " +1 (555) 0100 ", "+15550100"),
        ("US", "555\u{2011}0100", "+15550100"),
        ("US", "15550100", "+15550100"),
        ("JP", "０３－１２３４－５６７８", "+81312345678"),
        ("US", "212.555.0100", "+12125550100"),
        ("US", "442079460000", "+442079460000"),
        ("GB", "+44 (0)20 7946 0000", "+442079460000"),
        ("GB", "442079460000", "+442079460000"),
        ("GB", "2079460000", "+442079460000"),
        ("GB", "12125550100", "+12125550100"),
        ("US", "alice@example.net", "sip:alice@example.net"),
    ] {
        assert_eq!(plan(country).parse(text).unwrap().short(), meant, "{text}");
    }
}

#[test]
fn typed_nonsense_is_refused() {
    let long = format!("sip:{}@h", "a".repeat(600));
    for text in
        ["", "bob", "+", "+0123", "1.555E+10", "-654", "tel:bob", "http://x", "sip:a b@h", &long]
    {
        assert!(plan("US").parse(text).is_err(), "{text}");
    }
    // A Faroese number that lost its plus, or an American one that lost a digit.
    assert!(plan("US").parse("298201234").unwrap_err().to_string().contains("with a plus"));
}

#[test]
fn emergency_numbers_are_those_of_home_and_of_where_the_user_is() {
    let plan = Plan::new(&toml::from_str("emergency = ['5555']").unwrap(), "ims.example.net");
    let is_emergency = |uri, at| plan.is_emergency(&Uri::parse(uri).unwrap(), at);
    for uri in ["urn:service:sos", "URN:Service:SOS.fire", "tel:112", "sip:9-1-1@h", "tel:5555"] {
        assert!(is_emergency(uri, Location::Home), "{uri}");
    }
    for uri in ["urn:service:sosa", "urn:service:counseling", "tel:999", "tel:+911", "tel:9110"] {
        assert!(!is_emergency(uri, Location::Home), "{uri}");
    }
    assert!(is_emergency("sip:999;phone-context=+44@h;user=phone", roaming("GB")));
}

#[test]
fn countries_that_share_a_code_are_told_apart() {
    let plan = plan("US");
    for (number, country) in [
        ("+12125550100", "US"),
        ("+14165550100", "CA"),
        ("+18765550100", "JM"),
        ("+15550100", "US"),
        ("+74951234567", "RU"),
        ("+77012345678", "KZ"),
        ("+442079460000", "GB"),
        ("+441534456789", "JE"),
    ] {
        let identity = plan.parse(number).unwrap();
        assert_eq!(plan.country_of(&identity), country.parse().ok(), "{number}");
        assert_eq!(plan.is_international(&identity, plan.home()), country != "US", "{number}");
    }
}

#[test]
fn shared_and_countryless_numbers() {
    let plan = plan("CA");
    let international = |text| plan.is_international(&plan.parse(text).unwrap(), plan.home());
    assert!(!international("+18002345678"));
    assert!(!international("611"));
    assert!(!international("sip:alice@example.org"));
    assert!(international("+881612345678"));
}

#[test]
fn premium_rate_follows_each_country() {
    let plan = plan("US");
    let premium = |text| plan.is_premium_rate(&plan.parse(text).unwrap());
    assert!(premium("1 900 234 5678") && premium("+449098790000") && premium("+979123456789"));
    assert!(!premium("+12125550100") && !premium("611"));
}
