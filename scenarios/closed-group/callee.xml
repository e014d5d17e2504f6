<?xml version="1.0" encoding="UTF-8"?>
<scenario name="CUG: the network gets the interlock code beside the offer">
  <recv request="INVITE">
    <action>
      <ereg search_in="body" regexp="m=audio.*handling=required.*>0310.*>1A2B.*Indicator>11"
            check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="answer"/>
  <recv request="ACK"/>
  <include step="released"/>
  <Reference variables="seen"/>
</scenario>
