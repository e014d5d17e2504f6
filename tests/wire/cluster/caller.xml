<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A caller who says how far each call has come">
  <send retrans="500"><![CDATA[
    INVITE sip:+1555300[call_number]@ims.example.net SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].INVITE
    From: <sip:+1555200[call_number]@ims.example.net>;tag=[call_number]
    To: <sip:+1555300[call_number]@ims.example.net>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Route: <sip:[callee];lr>
    Contact: <sip:[local_ip]:[local_port]>
    Subject: [call_number]
    Content-Length: 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="200" rrs="true"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].ACK
    From: <sip:+1555200[call_number]@ims.example.net>;tag=[call_number]
    To: <sip:+1555300[call_number]@ims.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <pause/>
  <nop><action><log message="leaving [call_number]"/></action></nop>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK[call_number].BYE
    From: <sip:+1555200[call_number]@ims.example.net>;tag=[call_number]
    To: <sip:+1555300[call_number]@ims.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"><action><log message="ended [call_number]"/></action></recv>
</scenario>
