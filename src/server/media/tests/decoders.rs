//! Programs that share no code with us read our streams back.

use std::{fs, process};

use super::*;

/// The packets of the whole prompt for hold.
fn capture(formats: &str) -> Vec<Vec<u8>> {
    let (mut bench, phone) = (Bench::new(), Phone::at("127.0.0.1"));
    let id = bench.id(0);
    bench.play(id, phone.address, formats, false);
    assert_eq!(bench.event(), Event::Played { id });
    phone.unread()
}

/// What ffmpeg hears as the RTP receiver, going by the same description as we do. It records to a
/// file first, since straight from RTP it decodes only one AMR frame of each packet.
fn heard_by_ffmpeg(formats: &str, packet_time: u32, file: &str) -> Vec<f64> {
    let (mut bench, folder) = (Bench::new(), tempfile::tempdir().unwrap());
    let address = SocketAddr::from(([127, 0, 0, 1], bench.id(4).port));
    let formats = format!("{formats}\na=ptime:{packet_time}");
    fs::write(folder.path().join("in.sdp"), offer(address, &formats)).unwrap();
    // It stops in the silence at the end of the prompt, or when no packet comes.
    let arguments = format!(
        "-nostdin -v error -protocol_whitelist file,udp,rtp -localaddr 127.0.0.1 -analyzeduration 1 \
         -listen_timeout 60 -f sdp -i in.sdp -frames:a {} -c copy {file}",
        1440 / packet_time
    );
    let mut ffmpeg = process::Command::new("ffmpeg");
    let ffmpeg = ffmpeg.args(arguments.split(' ')).current_dir(&folder).spawn();
    let mut ffmpeg = ffmpeg.expect("scripts/test installs ffmpeg");
    eventually("ffmpeg's port", || is_udp_bound(address.port()));

    bench.play(bench.id(0), address, &formats, true);
    assert!(ffmpeg.wait().unwrap().success());
    sound::decode(&["-i", folder.path().join(file).to_str().unwrap()])
}

#[test]
fn ffmpeg_receives_g711() {
    for (formats, packet_time) in [("0", 20), ("8", 30)] {
        sound::assert_says(&heard_by_ffmpeg(formats, packet_time, "heard.wav"), "held");
    }
}

#[test]
fn ffmpeg_receives_octet_aligned_amr_and_amr_wb() {
    for (codec, packet_time) in [("AMR-WB/16000", 20), ("AMR-WB/16000", 60), ("AMR/8000", 40)] {
        let formats = format!("97\na=rtpmap:97 {codec}/1\na=fmtp:97 octet-align=1");
        sound::assert_says(&heard_by_ffmpeg(&formats, packet_time, "heard.amr"), "held");
    }
}

/// ffmpeg cannot take the bandwidth-efficient format from RTP. So this moves the bits of a payload,
/// one by one, into the frames of a file, and tshark vouches for the layout.
fn stored_frames(payload: &[u8], mode: u8, speech_bits: usize) -> Vec<u8> {
    let bits: String = payload.iter().map(|byte| format!("{byte:08b}")).collect();
    let entries = bits.as_bytes()[4..].chunks(6);
    let count = 1 + entries.take_while(|entry| entry[0] == b'1').count();
    let mut file = String::new();
    for index in 0..count {
        let (entry, speech) =
            (&bits[4 + 6 * index..], &bits[4 + 6 * count + speech_bits * index..]);
        assert_eq!(entry[1..6], format!("{mode:04b}1"));
        let width = speech_bits.next_multiple_of(8);
        file += &format!("0{}00{:0<width$}", &entry[1..6], &speech[..speech_bits]);
    }
    (0..file.len()).step_by(8).map(|at| u8::from_str_radix(&file[at..at + 8], 2).unwrap()).collect()
}

#[test]
fn ffmpeg_decodes_every_mode_from_the_bandwidth_efficient_format() {
    let wide = [6600, 8850, 12_650, 14_250, 15_850, 18_250, 19_850, 23_050, 23_850];
    let narrow = [4750, 5150, 5900, 6700, 7400, 7950, 10_200, 12_200];
    let check = |name: &str, clock: u32, mode: u8, bit_rate: usize| {
        let time = 20 * (1 + mode % 3);
        let formats =
            format!("97\na=rtpmap:97 {name}/{clock}\na=fmtp:97 mode-set={mode}\na=ptime:{time}");
        let mut file = format!("#!{name}\n").into_bytes();
        for packet in capture(&formats) {
            file.extend(stored_frames(
                RtpPacket::parse(&packet).unwrap().payload(),
                mode,
                bit_rate / 50,
            ));
        }
        let stored = tempfile::NamedTempFile::new().unwrap();
        fs::write(&stored, file).unwrap();
        sound::assert_says(
            &sound::decode(&["-f", "amr", "-i", stored.path().to_str().unwrap()]),
            "held",
        );
    };
    thread::scope(|scope| {
        for (name, clock, rates) in [("AMR-WB", 16_000, &wide[..]), ("AMR", 8000, &narrow)] {
            for (mode, &bit_rate) in (0..).zip(rates) {
                scope.spawn(move || check(name, clock, mode, bit_rate));
            }
        }
    });
}

#[test]
fn tshark_finds_no_fault_in_bandwidth_efficient_amr_wb() {
    let mut packets = capture("97\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 mode-set=2\na=ptime:60");
    let count = packets.len();
    // One that is cut short shows that tshark does look.
    packets.push(packets[0][..40].into());
    let mut capture =
        [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 2048, 147].map(u32::to_le_bytes).concat();
    for packet in &packets {
        capture.extend(
            [0, 0, packet.len() as u32, packet.len() as u32].map(u32::to_le_bytes).concat(),
        );
        capture.extend(packet);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, capture).unwrap();
    let mut tshark = process::Command::new("tshark");
    tshark.args(["-n", "-r"]).arg(file.path()).args(["-d", "rtp.pt==97,amr", "-T", "fields"]);
    for preference in [
        r#"uat:user_dlts:"User 0 (DLT=147)","rtp","0","","0","""#,
        "amr.encoding.version:RFC 3267 BW-efficient",
        "amr.mode:Wideband AMR",
    ] {
        tshark.args(["-o", preference]);
    }
    tshark.args(["-e", "amr.wb.cmr", "-e", "amr.wb.toc.ft", "-e", "_ws.expert.message"]);
    let output = tshark.output().expect("scripts/test installs tshark");
    let printed = String::from_utf8(output.stdout).unwrap();
    let lines: Vec<_> = printed.lines().collect();
    assert_eq!(lines.len(), count + 1, "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(lines[..count - 1], vec!["15\t2,2,2\t"; count - 1]);
    assert!(lines[count - 1].ends_with("2\t") && !lines[count].ends_with('\t'), "{printed}");
}
