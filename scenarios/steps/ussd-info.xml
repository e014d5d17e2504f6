<!-- Alice answers a USSD question with this text, in the dialog whose To was kept as $to. -->
<send retrans="500"><![CDATA[
  INFO [next_url] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
  Max-Forwards: 69
  From: <sip:+12025550101@[domain]>;tag=[pid]
  To:[$to]
  Call-ID: [call_id]
  CSeq: [cseq] INFO
  Info-Package: g.3gpp.ussd
  Content-Disposition: Info-Package
  Content-Type: application/vnd.3gpp.ussd+xml
  Content-Length: [len]

  <ussd-data><language>en</language><ussd-string>{text}</ussd-string></ussd-data>
]]></send>
<recv response="200"/>
