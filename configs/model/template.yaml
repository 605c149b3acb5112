# The mean beat itself. With scorer=wccn it is the linear template model.
name: template
span: [0, 1]
