<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CONF: Alice adds Bob to her conference, and removes him">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";isfocus" check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="Referred-By:" regexp="12025550101" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="ring"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
  ]]></send>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
