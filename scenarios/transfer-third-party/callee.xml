<?xml version="1.0" encoding="UTF-8"?>
<scenario name="ECT: Bob transfers Alice, whose phone lacks REFER, to Carol" calls="2">
  <include step="remember-dialog">
    <ereg search_in="msg" regexp="^INVITE tel:[+]12025550103 " assign_to="carol"/>
  </include>
  <nop test="carol" next="carol"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="callee-refers"/>
  <include step="accept"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="msg" regexp="Subscription-State: terminated.*SIP/2.0 200 " check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <include step="callee-hangs-up"/>
  <nop next="end"/>

  <label id="carol"/>
  <pause milliseconds="300"/>
  <include step="answer"/>
  <recv request="ACK">
    <action>
      <ereg search_in="var" variable="invite" regexp="P-Asserted-Identity: &lt;sip:[+]12025550101@.*Content-Length: 0"
            check_it="true" assign_to="seen"/>
      <ereg search_in="msg" regexp="m=audio [1-9]" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
