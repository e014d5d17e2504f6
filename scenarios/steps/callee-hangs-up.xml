<!-- The callee ends the call. -->
<send retrans="500"><![CDATA[
  BYE [next_url] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
  Max-Forwards: 69
  From:[$us];tag=[pid]-[call_number]
  To:[$them]
  Call-ID: [call_id]
  CSeq: 100 BYE
  Content-Length: 0
]]></send>
<recv response="200"/>
