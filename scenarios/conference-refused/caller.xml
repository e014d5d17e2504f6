<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CONF: Alice may not make a conference">
  <include step="call-factory"/>
  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="Conference is not allowed" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="acknowledge-failure"/>
  <Reference variables="seen"/>
</scenario>
