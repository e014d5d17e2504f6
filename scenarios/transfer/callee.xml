<?xml version="1.0" encoding="UTF-8"?>
<scenario name="ECT: Bob transfers Alice to Carol and hangs up" calls="2">
  <include step="remember-dialog">
    <ereg search_in="msg" regexp="^INVITE tel:[+]12025550103 " assign_to="carol"/>
  </include>
  <nop test="carol" next="carol"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="callee-refers"/>
  <include step="accept"/>
  <include step="callee-hangs-up"/>
  <nop next="end"/>

  <label id="carol"/>
  <include step="answer"/>
  <recv request="ACK">
    <action>
      <ereg search_in="var" variable="invite" regexp="Referred-By: &lt;sip:[+]12025550102@"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
