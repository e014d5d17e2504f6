<?xml version="1.0" encoding="UTF-8"?>
<scenario name="ECT: Bob transfers Alice to Carol and hangs up" calls="2">
  <include step="remember-dialog">
    <ereg search_in="msg" regexp="^INVITE tel:[+]12025550103 " assign_to="carol"/>
  </include>
  <include step="answer"/>
  <recv request="ACK"/>
  <nop test="carol" next="carol"/>
  <include step="callee-refers"/>
  <include step="accept"/>
  <include step="callee-hangs-up"/>
  <nop next="end"/>

  <label id="carol"/>
  <nop>
    <action>
      <ereg search_in="var" variable="invite" regexp="Referred-By: &lt;sip:[+]12025550102@"
            check_it="true" assign_to="seen"/>
    </action>
  </nop>
  <include step="released"/>
  <label id="end"/>
  <Reference variables="seen"/>
</scenario>
