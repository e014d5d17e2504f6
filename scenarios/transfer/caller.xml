<?xml version="1.0" encoding="UTF-8"?>
<scenario name="ECT: Bob transfers Alice to Carol and hangs up">
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
  </include>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <recv request="REFER">
    <action>
      <ereg search_in="hdr" header="Refer-To:" regexp="sip:ect-[^&gt;]*" check_it="true" assign_to="target"/>
    </action>
  </recv>
  <include step="accept"/>
  <include step="released"/>

  <!-- SIPp takes what follows the slashes for the Call-ID of this scenario. -->
  <send retrans="500"><![CDATA[
    INVITE [$target] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    Route: <sip:[remote_ip]:[remote_port];lr>, <sip:[local_ip]:[callee_port];lr>
    From: <sip:+12025550101@[domain]>;tag=[pid]-again
    To: <[$target]>
    Call-ID: again///[call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <tel:+12025550101>
    Content-Length: 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
</scenario>
