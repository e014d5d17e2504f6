<!-- The callee accepts the CANCEL that has come, and ends its INVITE. -->
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]-[call_number]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: 0
]]></send>
<send retrans="500"><![CDATA[
  SIP/2.0 487 Request Terminated
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]-[call_number]
  [last_Call-ID:]
  CSeq: [last_cseq_number] INVITE
  Content-Length: 0
]]></send>
<recv request="ACK"/>
