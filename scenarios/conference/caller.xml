<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CONF: Alice makes a conference, and sees herself in it">
  <include step="call-factory"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";isfocus" check_it="true" assign_to="seen"/>
      <ereg search_in="body" regexp="m=audio [0-9]+ RTP/AVP 8" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="focus"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <send retrans="500"><![CDATA[
    SUBSCRIBE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550101@[domain]>;tag=[pid]
    To:[$focus]
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:[local_ip]:[local_port]>
    Event: conference
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="tel:.12025550101.*status.connected" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550101@[domain]>;tag=[pid]
    To:[$focus]
    Call-ID: [call_id]
    CSeq: 9 BYE
    Contact: <sip:[local_ip]:[local_port]>
    Reason: Q.850;cause=16
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
