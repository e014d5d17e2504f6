<!-- The callee transfers the caller to Carol, and is told that it has begun. -->
<send retrans="500"><![CDATA[
  REFER [next_url] SIP/2.0
  Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
  Max-Forwards: 69
  From:[$us];tag=[pid]-[call_number]
  To:[$them]
  Call-ID: [call_id]
  CSeq: 1 REFER
  Contact: <sip:[local_ip]:[local_port]>
  Refer-To: <tel:+12025550103>
  Content-Length: 0
]]></send>
<recv response="200"/>
<recv request="NOTIFY">
  <action>
    <ereg search_in="msg" regexp="Subscription-State: active.*SIP/2.0 100 " check_it="true" assign_to="seen"/>
  </action>
</recv>
