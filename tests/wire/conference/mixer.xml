<?xml version="1.0" encoding="UTF-8"?>
<scenario name="The signalling of a conference server (RFC 4240 5) that has only AMR-WB">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:conf=([0-9a-f]{16})@[0-9.:]+ SIP" check_it="true" assign_to="line,room"/>
      <log message="[$room]"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=mixer-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:conf=[$room]@[local_ip]:[local_port]>;isfocus
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=mixer [call_number] 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 116
    a=rtpmap:116 AMR-WB/16000/1
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <Reference variables="line"/>
</scenario>
