<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Dial code: Bob forwards his calls to Carol, and Alice calls him">
  <!-- He offers only G.729, so the result comes at once, unspoken. -->
  <send retrans="500"><![CDATA[
    INVITE sip:*21*+12025550103%23;phone-context=[domain]@[domain];user=dialstring SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
    From: <sip:+12025550102@[domain]>;tag=code[pid]
    To: <sip:*21*+12025550103%23;phone-context=[domain]@[domain];user=dialstring>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:+12025550102@[domain]>
    P-Served-User: <sip:+12025550102@[domain]>;sescase=orig;regstate=reg
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 18
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="603">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="Forwarding is on.*[+]12025550103"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK sip:*21*+12025550103%23;phone-context=[domain]@[domain];user=dialstring SIP/2.0
    [last_Via:]
    Max-Forwards: 69
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <include step="invite">
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
  </include>
  <recv response="181"/>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
  <Reference variables="seen"/>
</scenario>
