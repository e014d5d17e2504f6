<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MCID: Bob has Alice's anonymous call identified, and she notices nothing">
  <include step="remember-dialog"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From:[$us];tag=[pid]-[call_number]
    To:[$them]
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 116
    a=rtpmap:116 AMR-WB/16000/1
    --part
    Content-Type: application/vnd.etsi.mcid+xml

    <mcid xmlns="http://uri.etsi.org/ngn/params/xml/simservs/mcid"><request>
    <McidRequestIndicator>1</McidRequestIndicator><HoldingIndicator>0</HoldingIndicator>
    </request></mcid>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="msg" regexp="m=audio" check_it="true" assign_to="seen"/>
      <ereg search_in="var" variable="invite" regexp="2025550101" check_it_inverse="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="acknowledge"/>
  <include step="callee-hangs-up"/>
  <Reference variables="seen"/>
</scenario>
