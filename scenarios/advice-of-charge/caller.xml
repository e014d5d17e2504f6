<?xml version="1.0" encoding="UTF-8"?>
<scenario name="AOC: Alice is told the rates, a subtotal and the total, in her currency">
  <include step="invite">
    P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
    Accept: application/sdp, multipart/mixed, application/vnd.etsi.aoc+xml;sv="1.0"
  </include>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="body" regexp="m=audio.*aoc-s.*price-time.*EUR.*>0[.]09.*flat-rate.*>0[.]045"
            check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="to"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <recv request="INFO">
    <action>
      <ereg search_in="body" regexp="aoc-d.*subtotal.*>0[.]135" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: "Alice" <sip:+12025550101@[domain]>;tag=[pid]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="body" regexp="aoc-e.*EUR.*>0[.]135" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <Reference variables="seen"/>
</scenario>
