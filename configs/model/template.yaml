# The mean beat itself. With scorer=wccn it is the linear template model.
name: template
span: null  # The part of the window to see, such as [0.25, 0.5]. Every encoder takes it.
