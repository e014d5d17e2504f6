<?xml version="1.0" encoding="UTF-8"?>
<scenario name="ECT: Bob transfers Alice, whose phone lacks REFER, to Carol">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
    Allow: INVITE, ACK, CANCEL, BYE
  </include>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="us"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="them"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <recv request="INVITE"/>
  <include step="accept-direction">a=sendrecv</include>
  <!-- Bob hangs up meanwhile, which must not end her call. -->
  <pause milliseconds="1000"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From:[$us]
    To:[$them]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
