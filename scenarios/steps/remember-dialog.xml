<!-- Takes an INVITE, and keeps what the callee's own requests will need. -->
<recv request="INVITE" rrs="true">
  <action>
    <ereg search_in="msg" regexp=".*" assign_to="invite"/>
    <ereg search_in="hdr" header="From:" regexp=".*" assign_to="them"/>
    <ereg search_in="hdr" header="To:" regexp=".*" assign_to="us"/>
    {text}
  </action>
</recv>
