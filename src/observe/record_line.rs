//! A call record as a line of JSON. It is what serde would write, for a fifth of the work.

use jiff::Timestamp;
use jiff::tz::Offset;

use crate::engine::Record;
use crate::sip::syntax;

pub fn write(record: &Record, out: &mut Vec<u8>) {
    let mut line = Line(out);
    line.raw("{\"version\":").number(record.version.into());
    line.raw(",\"icid\":").text(&record.icid);
    line.raw(",\"session_case\":").text(record.session_case.as_str());
    line.raw(",\"served_user\":").text(&record.served_user);
    if let Some(profile) = record.profile {
        line.raw(",\"profile\":").number(profile.get().into());
    }
    line.raw(",\"call\":").text(&record.call);
    line.raw(",\"leg\":").number(record.leg.into());
    line.raw(",\"role\":").text(record.role.as_str());
    line.raw(",\"call_id\":").text(&record.call_id);
    line.raw(",\"caller\":").text(&record.caller);
    line.raw(",\"caller_withheld\":").raw(if record.caller_withheld { "true" } else { "false" });
    line.raw(",\"target\":").text(&record.target);
    line.raw(",\"started\":").time(Some(record.started));
    line.raw(",\"answered\":").time(record.answered);
    line.raw(",\"ended\":").time(Some(record.ended));
    line.raw(",\"status\":").number(record.status);
    line.raw(",\"outcome\":").text(record.outcome.as_str());
    line.raw(",\"ended_by\":").text(record.ended_by.as_str());
    if let Some(charge) = &record.charge {
        line.raw(",\"charge\":").any(charge);
    }
    line.raw(",\"decisions\":").any(&record.decisions);
    line.raw("}\n");
}

struct Line<'a>(&'a mut Vec<u8>);

impl Line<'_> {
    #[inline]
    fn raw(&mut self, json: &str) -> &mut Self {
        self.0.extend_from_slice(json.as_bytes());
        self
    }

    fn any(&mut self, value: &(impl serde::Serialize + ?Sized)) {
        serde_json::to_writer(&mut *self.0, value).expect("a record has only JSON's own types");
    }

    fn number(&mut self, number: u16) {
        self.raw(itoa::Buffer::new().format(number));
    }

    fn text(&mut self, text: &str) {
        let needs_escape = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
        match syntax::position(text.as_bytes(), needs_escape) {
            Some(_) => self.any(text),
            None => _ = self.raw("\"").raw(text).raw("\""),
        }
    }

    fn time(&mut self, time: Option<Timestamp>) {
        let civil = time.map(|time| Offset::UTC.to_datetime(time));
        let Some(civil) = civil.filter(|civil| civil.year() >= 0) else { return self.any(&time) };
        let mut text = *b"\"0000-00-00T00:00:00.000000000";
        let fields = [
            (1..5, civil.year().into()),
            (6..8, civil.month().into()),
            (9..11, civil.day().into()),
            (12..14, civil.hour().into()),
            (15..17, civil.minute().into()),
            (18..20, civil.second().into()),
            (21..30, civil.subsec_nanosecond()),
        ];
        for (place, number) in fields {
            let mut rest = number.unsigned_abs();
            for digit in text[place].iter_mut().rev() {
                (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
            }
        }
        let fraction = text[21..].iter().rposition(|digit| *digit != b'0');
        self.0.extend_from_slice(&text[..fraction.map_or(20, |last| 22 + last)]);
        self.raw("Z\"");
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::call::Cause;
    use crate::engine::{CallOutcome, Decision, Outcome, Role, Service, SessionCase};
    use crate::profile::{Amount, Currency};
    use crate::services::charge::Charged;

    #[test]
    fn a_record_is_written_as_in_version_1() {
        let time = |text: &str| format!("2030-01-31T18:{text}Z").parse::<Timestamp>().unwrap();
        let decision = Decision::new(Service::Diversion, "TS 24.604 4.5.2.6", Outcome::Diverted);
        let amount = Amount::parse("0.35").unwrap();
        let record = Record {
            version: 1,
            owner: crate::sip::Owner::NOBODY,
            icid: "7c41e09b".into(),
            session_case: SessionCase::Diverted,
            served_user: "tel:+15550100".into(),
            profile: std::num::NonZero::new(2),
            call: "one".into(),
            leg: 1,
            role: Role::Outgoing,
            call_id: "other".into(),
            caller: "tel:+15550101".into(),
            caller_withheld: true,
            target: "sip:bob@example.net".into(),
            started: time("00:00"),
            answered: Some(time("00:04.25")),
            ended: time("02:00.000001"),
            status: 200,
            outcome: CallOutcome::Answered,
            ended_by: Cause::PeerLost,
            charge: Some(Box::new(Charged {
                amount,
                currency: Currency::USD,
                tariff: "gold".into(),
            })),
            decisions: vec![Decision { rule: Some("cfb".into()), ..decision.because("busy") }],
        };
        let mut line = Vec::new();
        write(&record, &mut line);
        let sample = include_str!("../../tests/formats/call-record-1.jsonl");
        assert_eq!(String::from_utf8(line).unwrap(), sample);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn the_line_is_what_serde_writes(
            text in "(?s)[a-z\"\\\\\n\u{1}\u{7f}é]{0,40}",
            second in -100_000_000_000i64..250_000_000_000,
            (digits, zeros) in (0..1_000_000_000i32, 0..10u32),
            status: u16,
        ) {
            let round = 10i32.pow(zeros);
            let started = Timestamp::new(second, digits / round * round).unwrap();
            let decision = Decision::new(Service::Diversion, "4.5", Outcome::Diverted);
            let record = Record {
                version: 1,
                owner: crate::sip::Owner::NOBODY,
                icid: text.clone(),
                session_case: SessionCase::Diverted,
                served_user: "tel:+15550100".into(),
                profile: std::num::NonZero::new(zeros as u8 % 5),
                call: "one".into(),
                leg: status as u8,
                role: Role::Outgoing,
                call_id: "other".into(),
                caller: text.clone(),
                caller_withheld: zeros > 4,
                target: "sip:bob@example.net".into(),
                started,
                answered: (status % 2 == 0).then_some(Timestamp::UNIX_EPOCH),
                ended: Timestamp::MAX,
                status,
                outcome: CallOutcome::Busy,
                ended_by: Cause::PeerLost,
                charge: (zeros % 2 == 0).then(|| Box::new(Charged {
                    amount: Amount(status.into()),
                    currency: Currency::USD,
                    tariff: "gold".into(),
                })),
                decisions: vec![decision.because(text); zeros as usize % 3],
            };
            let mut line = Vec::new();
            write(&record, &mut line);
            let expected = serde_json::to_string(&record).unwrap() + "\n";
            prop_assert_eq!(String::from_utf8(line).unwrap(), expected);
        }
    }
}
