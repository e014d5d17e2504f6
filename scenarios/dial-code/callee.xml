<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Dial code: Bob forwards his calls to Carol, and Alice calls him">
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE [a-z]*:[+]12025550103[^ ]*;cause=302"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
