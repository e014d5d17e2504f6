<?xml version="1.0" encoding="UTF-8"?>
<scenario name="USSD: Alice is asked where to forward her calls">
  <include step="ussd-invite">**67</include>
  <include step="acknowledge"/>
  <recv request="INFO">
    <action>
      <ereg search_in="body" regexp="which number"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <include step="ussd-info">+12025550103</include>
  <recv request="BYE">
    <action>
      <ereg search_in="body" regexp="Forwarding is on.*Busy: [+]12025550103"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <Reference variables="seen"/>
</scenario>
