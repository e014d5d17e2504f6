<?xml version="1.0" encoding="UTF-8"?>
<scenario name="USSD: a code that is not mmtel's reaches its gateway">
  <include step="ussd-invite">*100</include>
  <include step="acknowledge"/>
  <recv request="INFO">
    <action>
      <ereg search_in="body" regexp="Voucher"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <include step="ussd-info">4711</include>
  <recv request="BYE">
    <action>
      <ereg search_in="body" regexp="Thank you"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <Reference variables="seen"/>
</scenario>
