<!-- Alice sends a code by USSD. The text is the code without its closing #, and has no other. -->
<send retrans="500"><![CDATA[
  INVITE sip:{text}%23;phone-context=[domain]@[domain];user=dialstring SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
  Max-Forwards: 69
  Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
  From: <sip:+12025550101@[domain]>;tag=[pid]
  To: <sip:{text}%23;phone-context=[domain]@[domain];user=dialstring>
  Call-ID: [call_id]
  CSeq: [cseq] INVITE
  Contact: <sip:[local_ip]:[local_port]>
  P-Asserted-Identity: <sip:+12025550101@[domain]>
  P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
  Recv-Info: g.3gpp.ussd
  Accept: application/vnd.3gpp.ussd+xml, application/sdp, multipart/mixed
  Content-Type: multipart/mixed;boundary=outer
  Content-Length: [len]

  --outer
  Content-Type: application/sdp

  v=0
  o=- [pid] 1 IN IP[local_ip_type] [media_ip]
  s=-
  c=IN IP[local_ip_type] [media_ip]
  t=0 0
  m=audio 0 RTP/AVP 0

  --outer
  Content-Type: application/vnd.3gpp.ussd+xml
  Content-Disposition: render;handling=optional

  <?xml version="1.0" encoding="UTF-8"?>
  <ussd-data><language>en</language><ussd-string>{text}#</ussd-string></ussd-data>
  --outer--
]]></send>
<recv response="100" optional="true"/>
<recv response="200" rrs="true">
  <action>
    <ereg search_in="hdr" header="Recv-Info:" regexp="g.3gpp.ussd" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="m=audio 0 " check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="To:" regexp=".*" assign_to="to"/>
  </action>
</recv>
