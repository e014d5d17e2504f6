<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MCID: a gateway is asked who is calling Bob">
  <send retrans="500"><![CDATA[
    INVITE sip:+12025550102@[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
    From: <sip:unavailable@unknown.invalid>;tag=[pid]
    To: <sip:+12025550102@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    P-Charging-Vector: icid-value=scenario-[pid];orig-ioi=[domain]
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 116
    a=rtpmap:116 AMR-WB/16000/1
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="them"/>
    </action>
  </recv>
  <recv request="INFO">
    <action>
      <ereg search_in="body" regexp="McidRequestIndicator&gt;1" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:unavailable@unknown.invalid>;tag=[pid]
    To:[$them]
    Call-ID: [call_id]
    CSeq: 2 INFO
    Content-Type: application/vnd.etsi.mcid+xml
    Content-Length: [len]

    <mcid xmlns="http://uri.etsi.org/ngn/params/xml/simservs/mcid"><response>
    <McidResponseIndicator>1</McidResponseIndicator><HoldingProvidedIndicator>0</HoldingProvidedIndicator>
    <OrigPartyIdentity>tel:+12025550177</OrigPartyIdentity>
    </response></mcid>
  ]]></send>
  <recv response="200"/>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen"/>
</scenario>
