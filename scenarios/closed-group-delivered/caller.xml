<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CUG: a call of Bob's group comes from the network">
  <send retrans="500"><![CDATA[
    INVITE sip:+12025550102@[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    Route: <sip:[remote_ip]:[remote_port];lr>, <sip:token@[local_ip]:[callee_port];lr>
    P-Served-User: <sip:+12025550102@[domain]>;sescase=term;regstate=reg
    From: <sip:+12025550101@[domain]>;tag=[pid]
    To: <sip:+12025550102@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.etsi.cug+xml
    Content-Disposition: signal;handling=required

    <cug xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap">
    <networkIndicator>0310</networkIndicator>
    <cugInterlockBinaryCode>1A2B</cugInterlockBinaryCode>
    <cugCommunicationIndicator>11</cugCommunicationIndicator>
    </cug>
    --part
    Content-Type: application/sdp

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0

    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"/>
  <include step="acknowledge"/>
  <include step="hang-up"/>
</scenario>
