<?xml version="1.0" encoding="UTF-8"?>
<scenario name="An announcement server (RFC 4240): it plays from the ACK on, and hangs up unless it is hung up on">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:annc@[0-9.:]+;play=http://files.example.net/en/(incoming-barred.wav|(held|alerting-tone).wav;repeat=forever) SIP" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="caller"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="us"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=announcer
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:annc@[local_ip]:[local_port]>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=announcer 1 1 IN IP4 [media_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 8
      a=rtpmap:8 PCMA/8000
    ]]>
  </send>
  <recv request="ACK"/>
  <nop>
    <action>
      <exec rtp_stream="prompt.alaw,1,8"/>
    </action>
  </nop>
  <!-- Longer than the prompt. -->
  <recv request="BYE" timeout="4000" ontimeout="played"/>
  <send next="end">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
  <label id="played"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From:[$us];tag=announcer
      To:[$caller]
      Call-ID: [call_id]
      CSeq: 1 BYE
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
