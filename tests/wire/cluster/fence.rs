//! The script that checks a lease, given writes in an order that only a faulty network makes.

use crate::support::redis::Redis;

const WRITE: &str = include_str!("../../../src/cluster/estates/write.lua");

/// Sets a field. Returns the script's word, and the fields that are there afterwards.
fn write(redis: &Redis, holder: &str, [fence, beat]: [u8; 2], how: &str, field: &str) -> String {
    let (fence, beat) = (fence.to_string(), beat.to_string());
    let keys = ["EVAL", WRITE, "3", "lease", "values", "inbox"];
    let arguments = [holder, &fence, &beat, "5000", how, "0-1", "", "0", field, "value"];
    let reply = redis.cli(&[&keys[..], &arguments].concat());
    let fields = redis.cli(&["HKEYS", "values"]);
    reply.lines().take(1).chain(fields.lines()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_write_may_be_repeated_but_counts_for_nothing_after_a_later_one_or_a_later_holder() {
    let redis = Redis::single();
    assert_eq!(write(&redis, "one", [1, 0], "anew", "a"), "done a");
    assert_eq!(write(&redis, "one", [1, 1], "", "b"), "done a b");
    assert_eq!(write(&redis, "one", [1, 1], "", "b"), "done a b");
    assert_eq!(write(&redis, "one", [1, 0], "anew", "a"), "overtaken a b");
    assert_eq!(write(&redis, "other", [2, 0], "retake", "c"), "done a b c");
    assert_eq!(write(&redis, "one", [1, 3], "anew", "d"), "lost a b c");
}

#[test]
fn a_holder_whose_writes_are_forgotten_is_told_and_may_keep_the_values_until_it_has_them() {
    let redis = Redis::single();
    assert_eq!(write(&redis, "one", [1, 0], "anew", "a"), "done a");
    assert_eq!(write(&redis, "one", [1, 5], "", "b"), "behind a");
    assert_eq!(write(&redis, "other", [2, 5], "", "b"), "behind a");
    assert_eq!(write(&redis, "other", [2, 5], "retake", "b"), "done a b");
    assert_eq!(write(&redis, "other", [2, 6], "anew", "c"), "done c");
}
