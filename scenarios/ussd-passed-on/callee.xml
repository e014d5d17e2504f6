<?xml version="1.0" encoding="UTF-8"?>
<scenario name="USSD: a code that is not mmtel's reaches its gateway">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:[*]100%23;.*Recv-Info: g.3gpp.ussd.*&gt;[*]100#&lt;"
            check_it="true" assign_to="seen"/>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="from"/>
      <ereg search_in="hdr" header="To:" regexp=".*" assign_to="to"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=gateway
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[local_ip]:[local_port]>
    Recv-Info: g.3gpp.ussd
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- [pid] 1 IN IP[local_ip_type] [media_ip]
    s=-
    c=IN IP[local_ip_type] [media_ip]
    t=0 0
    m=audio 0 RTP/AVP 0
  ]]></send>
  <recv request="ACK"/>
  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From:[$to];tag=gateway
    To:[$from]
    Call-ID: [call_id]
    CSeq: 1 INFO
    Info-Package: g.3gpp.ussd
    Content-Disposition: Info-Package
    Content-Type: application/vnd.3gpp.ussd+xml
    Content-Length: [len]

    <ussd-data><language>en</language><ussd-string>Voucher?</ussd-string></ussd-data>
  ]]></send>
  <recv response="200"/>
  <recv request="INFO">
    <action>
      <ereg search_in="msg" regexp="Info-Package: g.3gpp.ussd.*4711"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From:[$to];tag=gateway
    To:[$from]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Type: application/vnd.3gpp.ussd+xml
    Content-Length: [len]

    <ussd-data><language>en</language><ussd-string>Thank you</ussd-string></ussd-data>
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
