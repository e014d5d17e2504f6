<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A caller on a lossy link">
  <send retrans="80"><![CDATA[
    INVITE sip:+15550102@ims.example.net SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].INVITE;rport
    From: <sip:+15550101@ims.example.net>;tag=[call_number]
    To: <sip:+15550102@ims.example.net>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Route: <sip:[relay];lr>
    Contact: <sip:[remote_ip]:[remote_port]>
    Content-Length: 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].ACK;rport
    From: <sip:+15550101@ims.example.net>;tag=[call_number]
    To: <sip:+15550102@ims.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <pause milliseconds="500"/>
  <send retrans="80"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].BYE;rport
    From: <sip:+15550101@ims.example.net>;tag=[call_number]
    To: <sip:+15550102@ims.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
