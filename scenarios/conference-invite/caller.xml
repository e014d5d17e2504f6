<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CONF: Alice adds Bob to her conference, and removes him">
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
    REFER [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550101@[domain]>;tag=[pid]
    To:[$focus]
    Call-ID: [call_id]
    CSeq: 2 REFER
    Contact: <sip:[local_ip]:[local_port]>
    Refer-To: <sip:+12025550102@[domain]>
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="SIP/2.0 100" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="SIP/2.0 200" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <send retrans="500"><![CDATA[
    REFER [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550101@[domain]>;tag=[pid]
    To:[$focus]
    Call-ID: [call_id]
    CSeq: 3 REFER
    Contact: <sip:[local_ip]:[local_port]>
    Refer-To: <sip:+12025550102@[domain];method=BYE>
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="SIP/2.0 200" check_it="true" assign_to="seen"/>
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
