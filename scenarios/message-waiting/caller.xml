<?xml version="1.0" encoding="UTF-8"?>
<scenario name="MWI: Bob's phone subscribes, and his voicemail system tells of a message">
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:+12025550102@[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550102@[domain]>;tag=[pid]
    To: <sip:+12025550102@[domain]>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:+12025550102@[domain]>
    Event: message-summary
    Expires: 3600
    Content-Length: 0
  ]]></send>
  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp="tag=([^;]*)" check_it="true" assign_to="seen,tag"/>
    </action>
  </recv>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="Messages-Waiting: no" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>

  <send retrans="500"><![CDATA[
    NOTIFY sip:+12025550102@[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:voicemail@example.net>;tag=[pid]-feed
    To: <sip:+12025550102@[remote_ip]>
    Call-ID: feed///[call_id]
    CSeq: 1 NOTIFY
    P-Asserted-Identity: <sip:voicemail@example.net>
    Event: message-summary
    Subscription-State: terminated
    Content-Type: application/simple-message-summary
    Content-Length: [len]

    Messages-Waiting: yes
    Voice-Message: 1/2 (0/0)
  ]]></send>
  <!-- The 200 waits for the disk, and the NOTIFY for a second to pass. Either may come first. -->
  <recv response="200" optional="true" next="acknowledged"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="yes.*Voice-Message: 1/2" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <recv response="200" next="leave"/>
  <label id="acknowledged"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="yes.*Voice-Message: 1/2" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>

  <label id="leave"/>
  <send retrans="500"><![CDATA[
    SUBSCRIBE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 69
    From: <sip:+12025550102@[domain]>;tag=[pid]
    To: <sip:+12025550102@[domain]>;tag=[$tag]
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:+12025550102@[domain]>
    Event: message-summary
    Expires: 0
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="msg" regexp="Subscription-State: terminated" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <Reference variables="seen"/>
</scenario>
