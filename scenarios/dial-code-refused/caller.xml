<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Dial code: Alice gives the wrong barring password, and hears so">
  <send retrans="500"><![CDATA[
    INVITE tel:*33*0000%23;phone-context=[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
    From: <sip:+12025550101@[domain]>;tag=code[pid]
    To: <tel:*33*0000%23;phone-context=[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:+12025550101@[domain]>
    P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 8
  ]]></send>
  <recv response="100" optional="true"/>
  <!-- There is no announcement unless media.address can reach us. -->
  <recv response="183" optional="true"/>
  <recv response="403">
    <action>
      <ereg search_in="msg" regexp="^SIP/2.0 403 Wrong Password"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK tel:*33*0000%23;phone-context=[domain] SIP/2.0
    [last_Via:]
    Max-Forwards: 69
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
