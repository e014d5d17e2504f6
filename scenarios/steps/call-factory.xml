<!-- Alice asks for a conference. -->
<send retrans="500"><![CDATA[
  INVITE sip:mmtel@conf-factory.[domain] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
  Max-Forwards: 69
  Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
  From: <sip:+12025550101@[domain]>;tag=[pid]
  To: <sip:mmtel@conf-factory.[domain]>
  Call-ID: [call_id]
  CSeq: 1 INVITE
  Contact: <sip:[local_ip]:[local_port]>
  P-Asserted-Identity: <tel:+12025550101>
  P-Served-User: <sip:+12025550101@[domain]>;sescase=orig;regstate=reg
  Content-Type: application/sdp
  Content-Length: [len]

  v=0
  o=- [pid] 1 IN IP[local_ip_type] [media_ip]
  s=-
  c=IN IP[local_ip_type] [media_ip]
  t=0 0
  m=audio [media_port] RTP/AVP 116 8
  a=rtpmap:116 AMR-WB/16000/1
]]></send>
<recv response="100" optional="true"/>
