<?xml version="1.0" encoding="UTF-8"?>
<scenario name="AOC: Bob learns nothing of what Alice pays">
  <recv request="INVITE"/>
  <include step="answer"/>
  <recv request="ACK"/>
  <recv request="BYE">
    <action>
      <ereg search_in="msg" regexp="aoc" check_it_inverse="true" assign_to="seen"/>
    </action>
  </recv>
  <include step="accept"/>
  <Reference variables="seen"/>
</scenario>
